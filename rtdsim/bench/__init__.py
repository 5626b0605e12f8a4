"""Timing the solvers against each other."""
