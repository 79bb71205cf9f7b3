"""The `sapc` command: arguments in, text out."""
