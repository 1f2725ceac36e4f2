"""From the arguments of a public call to a checked `Problem`, with its geometry and weight."""
