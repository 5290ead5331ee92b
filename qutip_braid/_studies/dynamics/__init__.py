"""Evolution in time, and circuits."""
