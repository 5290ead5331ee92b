"""Lindblad's equation: on doubled sites, on matrices, and on their diagonal blocks."""
