"""The commands, each written once against `Method`, and the runner that they share."""
