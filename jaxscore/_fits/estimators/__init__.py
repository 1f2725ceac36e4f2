"""The public ways to fit, one a file. Each is a short composition of the rooms above."""
