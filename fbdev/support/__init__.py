"""Checks, warnings, atomic files and shared constants."""
