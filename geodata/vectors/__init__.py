"""Vector files, points and coordinate systems."""
