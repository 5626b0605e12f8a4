"""From a linear system and its forcing to curves. Solvers know nothing of zones, units or files."""
