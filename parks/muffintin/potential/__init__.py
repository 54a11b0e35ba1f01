"""A crystal's Coulomb potential."""
