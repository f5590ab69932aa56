"""Distributions of effects and errors, and quadrature over them."""
