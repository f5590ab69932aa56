"""Imagery by name: finding what a map needs of a source, fetching it, and keeping it."""
