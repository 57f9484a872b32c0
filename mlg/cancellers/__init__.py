"""Receivers that estimate the interference and subtract it: one loop, and an estimator for each."""
