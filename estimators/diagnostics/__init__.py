"""How well a model fits, in aggregates that can be published."""
