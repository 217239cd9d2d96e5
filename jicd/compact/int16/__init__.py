"""The decoders of `compact-2`, in NumPy and numba. They import no PyTorch.

They compute what the modules of the same names in `jicd.compact` do, and a test holds the two
together. docs/format.md defines every rounding.
"""
