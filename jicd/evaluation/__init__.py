"""One harness for every codec: metrics, curves, BD-rate and the report."""
