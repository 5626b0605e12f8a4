"""What goes in, as impulses and piecewise polynomials."""
