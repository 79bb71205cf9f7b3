"""The version of sapc."""

__version__ = "0.1.0"
