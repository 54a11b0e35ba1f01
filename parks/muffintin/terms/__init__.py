"""The terms of a crystal's energy, with their derivatives by the positions and by strain."""
