"""The `semipfl` command: the only package that imports both sides."""
