"""Training on Lightning: data, losses, the module, and export to a codec checkpoint."""
