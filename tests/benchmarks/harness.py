"""Timing two implementations side by side, and the rows that report it."""

import functools
import importlib
import time
import tracemalloc
from dataclasses import dataclass
from unittest import mock

import numpy as np
import qutip

from qutip_braid._engine.base import kernels as engine

UNCHECKED = {"check_symm": False, "check_herm": False, "check_pcon": False}
FINAL = {"store_states": False, "store_final_state": True}


class Peer:
    """Another tool's module, or a name in it. It is imported when first it is used."""

    #: The time of all such imports, which `race` does not count.
    seconds = 0.0

    def __init__(self, module, name=None):
        self._module, self._name = module, name

    @functools.cached_property
    def loaded(self):
        began = time.perf_counter()
        module = importlib.import_module(self._module)
        Peer.seconds += time.perf_counter() - began
        return getattr(module, self._name) if self._name else module

    def __getattr__(self, name):
        return getattr(self.loaded, name)

    def __call__(self, *args, **kwargs):
        return self.loaded(*args, **kwargs)


@dataclass
class Row:
    task: str
    ours: str
    beside: str = ""
    result: str = ""
    target: str = ""
    met: bool | None = None

    def __str__(self):
        verdict = {True: ": met", False: ": **missed**", None: ""}[self.met]
        cells = self.task, self.ours, self.beside, self.result, self.target + verdict
        return f"| {' | '.join(cells)} |"


def seconds(value):
    for unit, scale in ("µs", 1e-6), ("ms", 1e-3):
        if value < 999.5 * scale:
            return f"{value / scale:.3g} {unit}"
    return f"{value:.3g} s"


def race(*functions, rounds=7, budget=12.0, touch=0.5):
    """Run the functions by turns. Return the best time and the result of each.

    A function drops out once it has used its budget of seconds. Before each turn,
    `touch` GiB are written and freed: a virtual machine may hand idle pages back to
    its host, and fetching them again would swamp whatever allocates.
    """
    times, results = [[] for _ in functions], [None] * len(functions)
    for _ in range(rounds):
        for index, function in enumerate(functions):
            if sum(times[index]) > budget:
                continue
            results[index] = None
            np.ones(int(touch * 2**27))
            # The other side's idle BLAS or OpenMP threads spin for a while.
            time.sleep(0.15)
            began = time.perf_counter()
            while time.perf_counter() - began < 0.05:
                start = time.perf_counter() - Peer.seconds
                results[index] = function()
                times[index].append(time.perf_counter() - Peer.seconds - start)
    return [min(each) for each in times], results


def _ratio(value):
    return f"{value:,.0f}×" if value >= 99.5 else f"{value:.2g}×"


def speed(task, ours, peer, theirs, at_least=None):
    ratio = theirs / ours
    result = f"{_ratio(ratio)} faster" if ratio >= 1 else f"{_ratio(1 / ratio)} slower"
    row = Row(task, seconds(ours), f"{peer}: {seconds(theirs)}", result)
    if at_least:
        row.target, row.met = f"≥ {at_least:,}× the speed", bool(ratio >= at_least)
    return row


def cost(task, ours, base, theirs, at_most=None, per=1, unit=""):
    ratio = ours / theirs / per
    result = f"{_ratio(ratio)} the cost{unit}"
    row = Row(task, seconds(ours), f"{base}: {seconds(theirs)}", result)
    if at_most:
        row.target, row.met = f"≤ {at_most}×", bool(ratio <= at_most)
    return row


def within(task, spent, most):
    return Row(task, seconds(spent), target=f"≤ {seconds(most)}", met=spent <= most)


def without_numba(function):
    """Return the function as it runs without the extra `fast`."""

    def wrapper():
        with mock.patch.object(engine, "_loaded", return_value=None):
            return function()

    return wrapper


def peak_bytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def check(ours, theirs, tolerance=1e-10):
    scale = np.abs(theirs).max()
    np.testing.assert_allclose(np.ravel(ours), np.ravel(theirs), 0, tolerance * scale)


def on_every_site(coupling, span, length):
    return [[coupling, *((k + i) % length for i in range(span))] for k in range(length)]


def random_ket(N, length):
    vector = np.random.default_rng(0).normal(size=2 * N**length).view(complex)
    vector /= np.linalg.norm(vector)
    return qutip.Qobj(vector[:, None], dims=[[N] * length, [1] * length], copy=False)
