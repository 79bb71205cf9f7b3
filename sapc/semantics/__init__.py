"""Syntax tree to IR: names, types and checks."""
