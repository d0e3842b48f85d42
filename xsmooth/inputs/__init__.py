"""Read what users pass: values, labels, axes, durations and windows."""
