"""From what the user chose to the points of each curve."""
