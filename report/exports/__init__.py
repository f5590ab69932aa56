"""A release's data files."""
