"""The tone curve, which puts a deep picture on the scale that a learned codec works on."""
