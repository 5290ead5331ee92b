"""Stepping in time: one driver, and the steppers that it chooses from."""
