"""Steps to standalone scripts. A back end prints steps and decides nothing statistical."""
