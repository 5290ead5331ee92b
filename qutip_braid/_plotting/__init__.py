"""Pictures of results. Matplotlib is imported here alone, and only on use."""
