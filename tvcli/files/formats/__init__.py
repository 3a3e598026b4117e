"""One module or folder for each format, and the metadata blocks that several share."""
