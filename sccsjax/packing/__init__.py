"""A design and its cases as padded arrays, in NumPy."""
