"""Stubs generated from proto/semipfl/v1 by `make stubs`."""
