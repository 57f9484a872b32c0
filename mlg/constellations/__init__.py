"""Constellations: geometry, bit labelling and files."""
