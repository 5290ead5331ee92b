import multiprocessing
import os
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import assert_close, random_ket, real_model

import qutip_braid as qb
from qutip_braid._kernels.sweeps import sums, threads


@pytest.mark.parametrize(
    "name", ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"]
)
def test_a_thread_setting_of_one_keeps_all_work_on_the_caller(monkeypatch, name):
    monkeypatch.setenv(name, "1")
    workers = []
    threads.spread(
        lambda queue: workers.append((threading.get_ident(), list(queue))), 50
    )
    assert workers == [(threading.get_ident(), list(range(50)))]


def test_threadpoolctl_is_obeyed():
    with pytest.importorskip("threadpoolctl").threadpool_limits(1):
        assert threads.thread_count() == 1


def test_an_error_in_a_helper_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 3)

    started = threading.Event()

    def work(queue):
        if threading.current_thread() is not threading.main_thread():
            started.set()
            raise ZeroDivisionError
        started.wait(60)

    with pytest.raises(ZeroDivisionError):
        threads.spread(work, 10)


def test_a_helper_that_never_ran_keeps_no_vector_alive(monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    vector, done = np.zeros(4), threading.Event()
    reference = weakref.ref(vector)
    with ThreadPoolExecutor(1) as busy:
        monkeypatch.setattr(threads, "_pool", lambda: busy)
        busy.submit(done.wait, 60)
        threads.mapped(vector.take, range(4))
        del vector
        freed = reference() is None
        done.set()
    assert freed


@pytest.mark.parametrize("value", [np.nan, complex(0, np.inf)])
def test_a_bad_entry_is_seen_in_any_piece(monkeypatch, value):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    monkeypatch.setattr(sums, "_PIECE", 1)
    assert sums.is_finite(np.ones((7, 3), dtype=complex).T)
    for index in range(21):
        entries = np.ones((7, 3), dtype=complex).T
        entries.flat[index] = value
        assert not sums.is_finite(entries)


def evolved():
    """Run the compiled kernels, if Numba is there."""
    chain = qb.Chain(real_model(2), 19)
    return qb.evolve(chain, random_ket([2] * 19), [0, 1]).states[1]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_kernel_works_in_a_child_forked_after_it_ran():
    expected = evolved()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_close(pool.apply_async(evolved).get(timeout=120), expected)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_does_not_wait_for_the_turn_of_a_thread_that_it_lacks():
    inside, done = threading.Event(), threading.Event()

    @threads.one_at_a_time()
    def hold():
        inside.set()
        done.wait(60)

    threading.Thread(target=hold).start()
    inside.wait(60)
    child = multiprocessing.get_context("fork").Process(
        target=threads.one_at_a_time()(int)
    )
    child.start()
    done.set()
    child.join(20)
    child.kill()
    assert child.exitcode == 0
