"""The way in for a star tracker's stars, with ids or without."""
