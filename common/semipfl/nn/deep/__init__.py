"""What the deep methods share. `settings` and `method` load without torch; the rest needs it."""
