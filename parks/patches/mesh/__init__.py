"""Patches and their knots: the meshes of molecules and of model problems."""
