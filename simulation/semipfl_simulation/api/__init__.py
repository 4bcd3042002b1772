"""The API for notebooks. Users reach it through `import semipfl`: see docs/notebooks.md."""
