"""Job files, structure files and results."""
