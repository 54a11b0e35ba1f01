"""A molecule's spins, fillings, core holes and empty orbitals."""
