"""The forms in which the "braid" type holds an operator."""
