"""Matplotlib figures of results. Each function returns its figure, to show or save."""

from jaxtremes.plot.diagnostics import qq
from jaxtremes.plot.predictions import intervals
from jaxtremes.plot.terms import smooths

__all__ = ["intervals", "qq", "smooths"]
