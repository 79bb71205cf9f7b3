"""IR to ordered steps, and running them."""
