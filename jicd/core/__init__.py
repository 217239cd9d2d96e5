"""What every codec is built from: its interface, the container, pixels, settings, safe writing."""
