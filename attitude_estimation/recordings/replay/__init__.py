"""A recording through estimators, and the scoring of their estimates."""
