"""Constellation design: the problem, its smooth stand-in, and differential evolution."""
