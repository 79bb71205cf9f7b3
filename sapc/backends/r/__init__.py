"""The R back end."""
