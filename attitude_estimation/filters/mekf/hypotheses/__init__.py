"""Copies of the filter that run side by side, and how one of them takes the lead."""
