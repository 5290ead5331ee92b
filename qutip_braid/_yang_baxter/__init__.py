"""Any R-matrix: models, chains, their operators, bonds and gates."""
