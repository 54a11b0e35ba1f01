"""A continuum solvent: the cavity of a molecule, and the charges on its surface."""
