"""Separate curves from their noise, spikes and steps. Array code: nothing here knows xarray."""
