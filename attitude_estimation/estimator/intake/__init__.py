"""The one way in: every rule about stamps, units, mountings and bad values."""
