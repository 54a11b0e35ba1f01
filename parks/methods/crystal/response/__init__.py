"""An insulator's response to a uniform electric field, and to the moves of its atoms."""
