"""A molecule on patches: its Kohn-Sham equations, forces and error estimate."""
