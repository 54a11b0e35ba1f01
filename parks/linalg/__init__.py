"""Eigensolvers, PETSc operators, and distributed dense and sparse matrices."""
