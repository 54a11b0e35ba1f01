"""The command `relax`: minima, saddle points, scans and reaction paths."""
