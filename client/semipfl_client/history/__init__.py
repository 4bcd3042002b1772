"""What a device has seen, as bouts of one activity, and the days that they add up to."""
