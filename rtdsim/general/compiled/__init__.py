"""The loops of the `ndf` integrator, which Numba compiles. Nothing here is imported until it is needed."""
