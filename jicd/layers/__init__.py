"""What the file of any codec can carry beside its base layer."""
