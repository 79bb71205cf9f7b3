"""The statsmodels back end: a plain script on pandas and statsmodels."""
