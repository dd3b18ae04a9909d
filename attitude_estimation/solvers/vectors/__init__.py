"""Solvers for directions that are known in both the body and the world."""
