"""The compute layer: all work on a patch's functions and points, as a dozen compiled calls.

Each call has a short NumPy form beside it, which is its specification and does its work where the
kernels are not compiled. Calls count their own flops, and none communicates.
"""
