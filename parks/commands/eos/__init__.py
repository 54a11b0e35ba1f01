"""The command `eos`: the equation of state."""
