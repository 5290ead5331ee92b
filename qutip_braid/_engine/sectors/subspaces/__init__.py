"""The spaces in which work is done: the whole one, or a sector of it."""
