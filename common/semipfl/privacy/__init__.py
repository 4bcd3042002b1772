"""Differential privacy for what a device sends."""

from semipfl.privacy.release import PrivateRelease

__all__ = ["PrivateRelease"]
