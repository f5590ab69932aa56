"""Estimates for places other than the three levels: groups of sub-areas, and sub-areas."""
