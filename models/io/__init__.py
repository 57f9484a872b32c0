"""Trained models in files: saving, loading, export, and the weights that ship."""
