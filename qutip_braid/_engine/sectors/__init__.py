"""Symmetries and their search; the bases, blocks and subspaces that they give."""
