"""A plugin for pytest that makes "braid" the default method of QuTiP's solvers."""

import qutip

import qutip_braid  # noqa: F401

for solver in (
    qutip.SESolver,
    qutip.MESolver,
    qutip.MCSolver,
    qutip.NonMarkovianMCSolver,
):
    solver.solver_options["method"] = "braid"
