"""Levels, symmetries, sectors and level statistics."""
