"""A simulated country with a known answer."""
