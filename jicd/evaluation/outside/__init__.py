"""Codecs, restorers, metrics and programs that are not jicd's own."""
