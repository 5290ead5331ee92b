"""What the rest stands on: sites, checks, limits, the planner, storage and threads."""
