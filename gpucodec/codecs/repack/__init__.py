"""A JPEG's own coefficients under the band coder, with what it takes to rebuild the file.

The skeleton is the JPEG less the bytes of its scans that the coefficients give back.
"""
