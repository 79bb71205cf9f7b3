"""The trial report: one document, written as a web page or for Word."""
