"""Convolutions in 16-bit integers, which give the same numbers on every machine, without PyTorch.

Only the products are in integers, since only their long sums would depend on their order. Each
vector of inputs gets its own scale as it is rounded, so no picture can outgrow its range. All else
is float32, in a fixed order. docs/format.md is the definition.
"""
