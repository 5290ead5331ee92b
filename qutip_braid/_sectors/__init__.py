"""Symmetries, the sectors that they give, and spectra and statistics by sector."""

from .methods import register

register()
