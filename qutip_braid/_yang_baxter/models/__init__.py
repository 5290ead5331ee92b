"""Models: solutions R̂(θ) of the braid equation, validated at construction."""
