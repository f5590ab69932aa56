"""Who lives where, from a population table or a census."""
