"""The three levels of places, and matching tables to them."""
