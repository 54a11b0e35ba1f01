"""The levels of a model problem, on spline patches or in augmented plane waves."""
