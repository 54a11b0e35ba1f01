"""The parallel layer: division of work over ranks, messages, failures, resources, PETSc's start."""
