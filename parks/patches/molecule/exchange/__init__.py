"""Exact exchange on patches, from the near pairs of localised orbitals."""
