"""From `[model]` to a full specification of the model."""
