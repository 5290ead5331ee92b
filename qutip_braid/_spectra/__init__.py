"""Spectra: exact ones by necklaces, counting at any length, and momentum sectors."""
