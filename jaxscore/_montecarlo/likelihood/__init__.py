"""The normalised likelihood, by Monte Carlo: its value, and its maximum."""
