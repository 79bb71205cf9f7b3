"""Support for editors: a language server, and highlighting."""
