"""Evaluators: each takes any detector and the channel that is the truth."""
