"""Channels: Y = √S·X + I + N, with N ~ CN(0, 1). Importing a stage registers it."""

from mlg.channels import faded, ofdm, pulsed, replay, rotated, summed  # noqa: F401
