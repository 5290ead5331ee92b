"""Lindblad's equation and its steady state."""
