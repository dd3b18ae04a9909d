"""The parts of the estimator's node."""
