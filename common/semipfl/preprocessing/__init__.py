"""From parsed streams to evenly sampled recordings and windows that match a task."""
