"""The model of a group of symmetries, and the search for those of an operator."""
