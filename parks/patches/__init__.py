"""Tensor-product spline patches glued by symmetric interior penalty (DG-IGA)."""
