"""Small helpers that know nothing of sensors or federated learning."""
