"""The SAP itself, as a document to sign."""
