"""Filtering and smoothing a whole recording at once."""
