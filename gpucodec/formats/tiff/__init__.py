"""TIFF. tifffile decodes the samples; the directories are carried here, tag for tag."""
