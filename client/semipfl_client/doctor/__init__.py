"""Checks of a board before it joins, or when it misbehaves. None of them changes anything."""
