"""Quadrature grids, and the passage between spline coefficients and values on them."""
