"""Missing data: describing it, screening for its predictors, imputing it and pooling."""
