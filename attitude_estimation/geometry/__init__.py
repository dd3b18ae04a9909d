"""Quaternions and small fixed-size algebra, as kernels on tuples."""
