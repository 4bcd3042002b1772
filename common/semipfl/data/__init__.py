"""From files to recordings, windows and features."""
