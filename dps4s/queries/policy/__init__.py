"""The curator's public declarations, and reading them."""
