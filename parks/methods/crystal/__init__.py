"""The ground state of a crystal in augmented plane waves."""
