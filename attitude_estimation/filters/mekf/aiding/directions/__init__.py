"""Directions that are known in the world, such as those of stars and the Sun."""
