"""Effects beyond intention to treat, and the resampling and sampling that they need."""
