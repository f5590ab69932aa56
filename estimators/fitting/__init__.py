"""The nested-error model: ways to fit it, and the effects that a fit predicts."""
