"""Window features, and their scaling."""
