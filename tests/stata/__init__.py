"""A strict stand-in for Stata: the subset that sapc emits, written from Stata's manuals."""
