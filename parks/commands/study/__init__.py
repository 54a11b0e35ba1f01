"""The command `study`: errors and rates of convergence."""
