"""The spline space on a mesh, its division over ranks, and the functions in it."""
