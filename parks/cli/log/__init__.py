"""The live log: the events of a calculation as lines of text."""
