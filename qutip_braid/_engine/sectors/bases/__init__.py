"""Words and their orbits: the basis of a sector, and its blocks."""
