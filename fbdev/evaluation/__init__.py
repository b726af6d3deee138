"""Counts iterations, tunes the baselines, and puts networks beside them in tables and figures."""
