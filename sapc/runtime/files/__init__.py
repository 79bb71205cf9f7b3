"""Data files of every format, as sheets of text cells."""
