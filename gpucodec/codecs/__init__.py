"""The codecs, and the container that they share."""
