"""Which device does what next, and how its results reach the model."""
