"""Differential privacy for what a device sends."""
