"""The `semipfl` command: the only package that imports both sides."""

import semipfl  # noqa: F401 (it makes `semipfl_cli.simulation` importable under its old name)
