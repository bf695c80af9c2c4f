"""Standard JPEG files, read and written."""
