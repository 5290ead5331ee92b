"""A plugin for pytest that makes "braid" the default method of QuTiP's solvers."""

import qutip

import qutip_braid  # noqa: F401

for name in "SESolver", "MESolver", "MCSolver", "NonMarkovianMCSolver", "BRSolver":
    getattr(qutip, name).solver_options["method"] = "braid"
