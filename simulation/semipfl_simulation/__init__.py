"""Runs both halves of a method in one process, on the benchmark protocol."""
