"""Smoothness against scale, from the differences of means over adjacent boxes."""
