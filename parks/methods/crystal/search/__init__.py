"""The searches for a crystal's lowest magnetic order and occupation matrices."""
