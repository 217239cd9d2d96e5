"""`compact`, the blind, variable-rate model that ships with jicd."""
