"""The Schmidt values of a ket across a cut, from the structure that the ket shows."""
