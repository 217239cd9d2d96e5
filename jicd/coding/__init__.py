"""From a model and pixels to bytes, and back."""
