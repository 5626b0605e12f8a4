"""A run: compile, solve, and put the curves together."""
