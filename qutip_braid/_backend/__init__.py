"""The "braid" data type, and what leans on QuTiP's internals."""
