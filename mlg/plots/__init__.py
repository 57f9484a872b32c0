"""Figures. Matplotlib loads only when this package does."""
