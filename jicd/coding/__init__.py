"""Pictures and stacks to `.jicd` files and back, with any codec and every layer."""
