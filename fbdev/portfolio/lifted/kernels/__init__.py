"""The lifted splitting in Numba, for one instance at a time."""
