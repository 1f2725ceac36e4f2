"""Coordinates, metrics and differential operators on the sphere and the simplex."""
