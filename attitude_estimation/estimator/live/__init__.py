"""Running a solver or a filter as measurements arrive."""
