"""Differential privacy for what a device sends."""

from semipfl.privacy.gaussian import GaussianMechanism

__all__ = ["GaussianMechanism"]
