"""Refusals and warnings that need no fitted model."""
