"""Detectors: each scores every symbol for a received sample."""
