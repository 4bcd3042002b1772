"""Personalised federated learning for sensor data: the library that both sides share."""

from semipfl import aliases

__version__ = "0.2.0"

aliases.install()
