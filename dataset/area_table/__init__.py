"""A round that is a table of direct estimates, with a row for each area."""
