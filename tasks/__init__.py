"""Thin Prefect tasks, a file for each step that the UI shows."""
