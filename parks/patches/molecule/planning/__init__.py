"""What is settled of a molecule's basis before it is built, and what that will cost."""
