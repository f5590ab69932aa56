"""Time: change between two rounds, borrowing strength from the earlier, and projections."""
