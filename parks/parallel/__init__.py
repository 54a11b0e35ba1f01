"""Who owns what, messages, failures, resources, and the start of PETSc."""
