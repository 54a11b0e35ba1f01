"""The augmented plane waves and local orbitals, and their choice from a precision."""
