"""The search over networks: which structure, and not only which values, a tracer test supports."""
