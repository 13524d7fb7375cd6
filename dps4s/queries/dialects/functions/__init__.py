"""The scalar functions. Each is one entry, in the file of its family."""
