"""What the user gets: the result, its folder, its fields and its pictures."""
