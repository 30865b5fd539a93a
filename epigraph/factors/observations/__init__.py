"""The `Observation` protocol, a file for each built-in, and the `Evidence` that they add up to."""
