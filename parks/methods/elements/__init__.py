"""The ground state of a molecule or a model problem on linear finite elements."""
