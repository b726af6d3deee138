"""Turns slack variables and their rows back into terms, and the answer back into the slacks'.

`flat` holds the program as matrices. `maxima`, `residuals` and `ranges` each make it smaller,
`placing` states the rest as a `Program`, and `steps` runs them in that order.
"""
