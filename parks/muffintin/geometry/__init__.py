"""A crystal's symmetry, muffin-tin radii, reciprocal vectors and lattice harmonics."""
