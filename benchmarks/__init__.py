"""Accuracy and speed studies. Run one with `python -m benchmarks.<name>`."""
