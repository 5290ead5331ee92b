"""The operators of a chain, as Qobjs."""
