"""The numerical code: reading data, scoring, models and result files.

Compiled Python scripts carry these definitions in one namespace. So nothing here imports the
rest of sapc, top-level names are unique, and modules take each other's names with `from` imports.
"""
