"""The default mechanism and its steps."""
