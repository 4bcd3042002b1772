"""How invite secrets and device credentials are kept."""

import hashlib


def hash_secret(secret: str) -> str:
    # They are long random strings, so a slow or salted hash would add nothing.
    return hashlib.sha256(secret.encode()).hexdigest()
