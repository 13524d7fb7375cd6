"""The aggregate functions. Each file says which counts and sums it needs, and finishes them."""
