"""Constant solutions of the braid relation: their braids, links and models."""
