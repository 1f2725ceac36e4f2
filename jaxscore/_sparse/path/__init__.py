"""`PenaltyPath`: choosing along it, and its file."""
