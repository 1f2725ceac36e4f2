"""The public ways to fit, each composed of the engine, a solver and a result."""
