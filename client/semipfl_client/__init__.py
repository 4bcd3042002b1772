"""The edge daemon, its local store and its predictions."""
