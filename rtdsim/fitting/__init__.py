"""Fitting models to measured curves, and ranking them."""
