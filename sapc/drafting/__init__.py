"""A first draft of a plan, from a data file or a REDCap dictionary."""
