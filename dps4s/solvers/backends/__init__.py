"""One small adapter for each built-in solver."""
