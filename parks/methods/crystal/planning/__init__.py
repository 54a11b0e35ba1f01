"""What is settled of a crystal before it is solved: its cell, its mesh, its basis, its memory."""
