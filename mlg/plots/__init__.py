"""Figures. Each takes ``ax=`` and returns its ``Figure``. Matplotlib loads only with them."""

from mlg.plots.decision_regions import constellation, regions
from mlg.plots.lines import curves

__all__ = ["constellation", "curves", "regions"]
