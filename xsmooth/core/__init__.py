"""What all array code shares: curves, differences, the power law, roots and compilation."""
