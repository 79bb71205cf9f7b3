"""Made-up trials, from a plan alone."""
