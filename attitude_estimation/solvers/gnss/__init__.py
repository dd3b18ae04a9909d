"""Solvers for one epoch of carrier phases, and the search for their integers."""
