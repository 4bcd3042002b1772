"""Samples as they arrive: predictions, the recording, rules and the local page."""
