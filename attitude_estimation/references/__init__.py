"""Where the Sun, the geomagnetic field, nadir and the stars are, at a given time."""
