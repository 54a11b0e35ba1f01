"""What every calculation runs within: events, checkpoints and the wall time."""
