"""Measured tracer curves: from readings to a distribution."""
