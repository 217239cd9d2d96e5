"""The satellite chain of Carlavan's thesis: an instrument, its coders and its restorers."""
