"""Many parts: chains and rounds that stay in compiled code, and form nothing of size q²."""
