"""The Stata back end."""
