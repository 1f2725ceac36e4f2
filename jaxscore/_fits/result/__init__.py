"""`Fit`: its record, its methods, its display and its file."""
