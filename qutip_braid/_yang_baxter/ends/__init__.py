"""Integrable ends of an open chain: their K, the double-row T, and its charges."""
