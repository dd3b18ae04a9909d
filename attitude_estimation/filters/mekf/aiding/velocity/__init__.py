"""A measured velocity: along the body's axes, or along the world's."""
