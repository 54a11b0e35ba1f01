"""A crystal's Coulomb potential and effective potential."""
