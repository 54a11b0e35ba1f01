"""Molecules, functionals and the radial atom, in hartree atomic units."""
