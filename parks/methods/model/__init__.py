"""The eigenvalues of a model problem, on spline patches or in augmented plane waves."""
