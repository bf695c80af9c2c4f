"""Other image file formats: recognised by content, read at full depth, and written."""
