"""The iteration in Numba, for solves that need no gradient.

It mirrors `fbdev.unrolled` and the built-in policies for one instance at a time, and knows no
problem: whoever has the operators drives `loop`.
"""
