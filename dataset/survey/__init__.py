"""A survey's households, design, welfare and lines."""
