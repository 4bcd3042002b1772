"""System tools that some tests need."""

import os

import pytest


def require(found, what):
    """Skip without the tool, except in CI, which installs it and so has no excuse."""
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not installed")
    return found
