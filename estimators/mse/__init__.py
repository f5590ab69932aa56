"""Mean squared errors and intervals, by the parametric bootstrap."""
