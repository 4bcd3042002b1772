"""What a device has recorded, with its labels and cached features."""
