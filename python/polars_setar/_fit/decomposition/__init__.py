"""Fits the structural model: what is looked for, and the one estimator."""
