"""The frame, in which the paper's family is diagonal, and operators held in it."""
