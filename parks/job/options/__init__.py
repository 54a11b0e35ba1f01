"""The options: their declarations, their values, and what they imply for each other."""
