"""Motions and sensors with known truth."""
