"""The HDF5 files that hold fields and checkpoints, written and read by all ranks."""
