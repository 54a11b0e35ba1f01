"""The adaptive local basis: a few functions on each patch, in which all orbitals are expanded."""
