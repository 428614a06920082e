"""How numba is driven: a shorter way from a function to machine code, and the cache on disk."""
