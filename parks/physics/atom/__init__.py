"""The spherical atom: its shells, its radial equations and its self-consistent solution."""
