"""The files that a replay or a simulation writes."""
