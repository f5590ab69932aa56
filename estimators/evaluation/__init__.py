"""How good a method is: against a census with known welfare, or against held-out areas."""
