"""Solves an `Inclusion`, on the engine that suits it."""
