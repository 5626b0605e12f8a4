"""Zones whose residence times are neither a tank's nor a plug's. Times here are in units of V/Q."""
