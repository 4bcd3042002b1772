"""One module for each vendor or app whose files are no plain table."""
