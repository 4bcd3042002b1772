"""Readers for public data sets, each recognised from its publisher's layout."""
