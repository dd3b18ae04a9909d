"""CSV files: what their columns hold, and how their values are written."""
