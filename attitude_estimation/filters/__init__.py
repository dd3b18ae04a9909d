"""Estimators with memory."""
