"""Import paths that released docs name, and where they lead today."""
