"""Heading from a magnetometer on the ground, where only north is known of the field."""
