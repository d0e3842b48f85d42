"""Estimators that fit a model spectrum, with a crossover, by Whittle's likelihood."""
