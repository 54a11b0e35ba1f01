"""Whole calculations, from a job to a result."""
