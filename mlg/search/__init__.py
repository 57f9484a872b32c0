"""Constellation design: the problem, its surrogate objective, and differential evolution."""
