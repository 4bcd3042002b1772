"""Finds and parses users' files."""
