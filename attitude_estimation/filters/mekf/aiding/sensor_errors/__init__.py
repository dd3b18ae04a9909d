"""The lasting errors of the sensors that observe the attitude, as states that come on demand."""
