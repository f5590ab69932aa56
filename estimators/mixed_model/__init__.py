"""The nested-error model: ways to fit it, and the BLUPs of its effects."""
