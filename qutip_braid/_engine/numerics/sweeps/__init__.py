"""Passes over a state vector, blocked for cache and spread over threads."""
