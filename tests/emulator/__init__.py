"""Runs the shipped CUDA back end with no GPU: kernels on fibers, behind a strict CuPy stand-in."""
