"""Solvers for dot products, and the minimisation that the GNSS solvers share."""
