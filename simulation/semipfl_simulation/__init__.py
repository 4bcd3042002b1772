"""Runs a method's server and clients in one process, on the benchmark protocol."""
