"""Carrier-phase differences between GNSS antennas."""
