"""What is solved: molecules, crystals and model problems, each checked for sense."""
