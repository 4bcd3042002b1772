"""Personalised federated learning for sensor data: the library that both sides share."""

__version__ = "0.1.0"
