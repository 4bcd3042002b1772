"""Cohort rounds that any method can use: weighted averaging and secure sums."""
