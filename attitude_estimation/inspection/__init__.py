"""Checking a recording's sensors against each other, and finding the parameters that fit them."""
