"""Borders, colour classes and the printed map."""
