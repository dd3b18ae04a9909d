"""From raw measurements to estimates: checks, units, frames, time order and health."""
