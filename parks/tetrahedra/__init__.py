"""Linear finite elements on adaptively bisected tetrahedra."""
