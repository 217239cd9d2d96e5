"""The wavelet layer, and the classical codecs on it. docs/wavelet.md describes them."""
