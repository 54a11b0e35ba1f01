"""The systems, their energy, the functionals and the free atom, in hartree atomic units."""
