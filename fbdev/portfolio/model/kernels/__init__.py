"""Numba: what every splitting of a portfolio shares. Its data, costs, checks and certificate."""
