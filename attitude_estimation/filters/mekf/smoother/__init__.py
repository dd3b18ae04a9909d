"""Estimates that use a recording's later samples as well as its earlier ones."""
