"""The ground state of a molecule on spline patches."""
