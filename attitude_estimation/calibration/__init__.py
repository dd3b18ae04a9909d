"""Hard and soft iron of a magnetometer, from the strength of the field alone."""
