"""Text to syntax tree, and back to tidy text."""
