"""Estimators of the interference in time. They serve both links, and recordings."""
