"""Attitude from the measurements of one instant, with no memory."""
