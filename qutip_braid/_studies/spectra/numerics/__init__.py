"""The numerics that only level statistics use."""
