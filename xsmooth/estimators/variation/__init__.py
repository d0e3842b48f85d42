"""Estimators that compare the size of differences at two or more dilations."""
