"""The numerics that only steady states use."""
