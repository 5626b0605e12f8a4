"""Residence time distributions and tracer transport in networks of compartments."""
