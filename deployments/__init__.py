"""Schedules, and the server that runs them."""
