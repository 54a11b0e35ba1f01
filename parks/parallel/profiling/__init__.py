"""What `--profile` records of work, traffic and time."""
