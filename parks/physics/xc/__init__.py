"""Exchange-correlation functionals, from libxc."""
