"""A crystal's density: its start from free atoms, and its values at points."""
