"""What stands behind the built-in models: their normalising constants, and mixtures."""
