"""The HTML report: one file, which opens offline."""
