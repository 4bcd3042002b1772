"""The system's Chromium, driven by Playwright."""

import shutil
from contextlib import contextmanager

import pytest

from support.tools import require

_OFFLINE_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium():
    executable = require(shutil.which("chromium"), "Chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=_OFFLINE_FLAGS)
        try:
            yield browser
        finally:
            browser.close()
