"""Changes of the reference and the task within one run."""
