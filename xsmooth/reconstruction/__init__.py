"""Interpolation and integration under a known smoothness: arrays in and out."""
