"""Channels: Y = √S·X + I + N, with N ~ CN(0, 1)."""
