"""Measure how smooth sampled curves are, and use the answer."""

__version__ = "0.1.0"
