"""Making areas agree with the survey's or official figures, and with each other."""
