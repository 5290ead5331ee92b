"""The arguments that studies of temperature and response share."""

from typing import Any

import numpy as np

from ..._engine.base import checks
from ..._engine.base.arrays import Array
from ..._engine.base.sites import Sites
from ..._engine.operators.hermitian import require_hermitian
from ..._engine.operators.system import System
from ..._engine.sectors.subspaces.chosen import Chosen
from ..reading import read_system, require_same_sites
from ..spectra.chosen import read_studied


def _hermitian_part(system: System) -> System:
    if system.hermitian:
        return system
    return system.like((system.fastest + system.fastest.adjoint()).scaled(0.5))


def read_hamiltonian(op: Any, who: str) -> tuple[System, float, Chosen | None]:
    """Return a Hermitian system less its constant, that, and any sectors to study."""
    system, chosen = read_studied(op)
    require_hermitian(
        system,
        who,
        "If a term Q is anti-Hermitian but for a constant, as a charge of even order "
        "is, take (Q - Q.dag()) / 2j in its place. If one lacks its adjoint, add that.",
    )
    system, constant = _hermitian_part(system).without_constant()
    # What is rounding beside the constant need not be so without it.
    system = _hermitian_part(system)
    return system, constant.real, chosen and chosen.of(system)


def read_operator(op: Any, name: str, dims: Sites) -> System:
    """Return an operator on these sites."""
    system = read_system(op, name)
    require_same_sites(system, dims, name, "op")
    return system


def read_operators(ops: Any, name: str, dims: Sites) -> tuple[list[System], bool]:
    """Return an operator or a list of them as a list, and whether it was one."""
    if not isinstance(ops, list | tuple | np.ndarray):
        return [read_operator(ops, name, dims)], False
    if not len(ops):
        raise ValueError(
            f"{name} must be an operator or a list of some, but it is empty."
        )
    return [read_operator(x, f"{name}[{k}]", dims) for k, x in enumerate(ops)], True


def read_beta(beta: Any, state: Any, samples: Any) -> float | None:
    """Return any inverse temperature of a response."""
    if state is not None and beta is not None:
        raise ValueError(
            "Give state or beta, not both: the mean is in one state, or in the thermal "
            "state. With neither, it is in the ground state."
        )
    if samples is not None and beta is None:
        raise ValueError("samples are for a thermal state: give beta too, or neither.")
    return None if beta is None else checks.real(beta, "beta")


def read_sampling(samples: Any, seed: Any) -> tuple[int, tuple[int, ...]]:
    """Return the number of samples, or 0, and integers that fix every random vector."""
    if samples is None:
        return 0, ()
    count = checks.integer(samples, "samples", 2)
    return count, tuple(checks.generator(seed).integers(2**32, size=4).tolist())


def require_finite_product(values: Array, name: str, size: float) -> None:
    """Refuse times or β whose product with an H of this size would overflow."""
    if not float(np.abs(values).max()) * size < 1e300:
        raise ValueError(f"{name} times H would overflow a float: use smaller values.")
