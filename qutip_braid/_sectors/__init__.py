"""Symmetries, the sectors that they give, and statistics by sector, for users."""
