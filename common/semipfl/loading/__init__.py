"""Loads a source whole: picks the reader for each file, then preprocesses what it returns."""
