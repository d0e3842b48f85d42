"""Estimators that maximise a Gaussian likelihood."""
