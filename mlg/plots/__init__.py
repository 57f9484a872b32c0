"""Figures. Each takes ``ax=`` and returns its ``Figure``. Matplotlib loads only with them."""

from mlg.plots.decision_regions import constellation, regions
from mlg.plots.lines import curves
from mlg.plots.waveforms import interference

__all__ = ["constellation", "curves", "interference", "regions"]
