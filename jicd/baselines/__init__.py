"""The codecs and restorers that the learned ones are compared with."""
