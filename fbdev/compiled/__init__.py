"""The iteration in Numba, for solves that need no gradient.

It mirrors `fbdev.iteration`, `safeguard`, `watchdog` and `policies` for one instance at a time,
and knows the operators of a portfolio by their tags.
"""
