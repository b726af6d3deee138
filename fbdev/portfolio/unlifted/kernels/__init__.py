"""The unlifted splittings in Numba, for one instance at a time."""
