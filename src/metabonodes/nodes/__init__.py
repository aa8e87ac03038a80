"""The nodes, one a file, in a folder for each category."""
