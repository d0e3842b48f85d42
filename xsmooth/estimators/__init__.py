"""Estimators of smoothness: arrays in, one record per curve out."""
