"""The CUDA back end. Only `devices` and `sources` may be imported where CuPy is missing."""
