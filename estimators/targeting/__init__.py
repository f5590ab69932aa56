"""From estimates to decisions: joint draws of the true values, ranks and allocations."""
