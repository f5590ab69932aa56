"""Design-based estimates from the survey alone."""
