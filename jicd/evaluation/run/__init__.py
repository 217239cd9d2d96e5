"""Measuring points on pictures, with a cache and workers."""
