import functools
import multiprocessing
import os
import sys
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import assert_close, random_ket, real_model, run_python

import qutip_braid as qb
from qutip_braid._engine.base import control_groups, threads
from qutip_braid._engine.base.caching import cached_property
from qutip_braid._engine.numerics.sweeps import sums
from qutip_braid._engine.solvers.maps import TaskMap

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")


@pytest.fixture
def eight_cores(monkeypatch):
    """Mock a machine with no limits. `blas` gives it threadpoolctl."""
    for name in threads._VARIABLES:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr(threads, "_core_quotas", list)
    monkeypatch.setitem(sys.modules, "threadpoolctl", None)
    for name in "_all_blas", "_numpy_blas":
        fresh = functools.cache(getattr(threads, name).__wrapped__)
        monkeypatch.setattr(threads, name, fresh)


class Blas:
    """A library, whose limit is for the process or, as MKL's is, for each thread."""

    def __init__(self, filepath, count, per_thread=False):
        self.filepath, self._default = filepath, count
        self.state = threading.local() if per_thread else SimpleNamespace()

    def get_num_threads(self):
        return getattr(self.state, "count", self._default)


@pytest.fixture
def blas(eight_cores, monkeypatch):
    """Return the list of libraries that a mock of threadpoolctl finds."""
    libraries = []

    class Limit:
        def __init__(self, limits):
            self.before = [library.get_num_threads() for library in libraries]
            for library in libraries:
                library.state.count = limits

        def __enter__(self):
            return self

        def __exit__(self, *_):
            for library, count in zip(libraries, self.before, strict=True):
                library.state.count = count

    found = SimpleNamespace(lib_controllers=libraries, limit=Limit)
    controller = SimpleNamespace(select=lambda user_api: found)
    module = SimpleNamespace(ThreadpoolController=lambda: controller)
    monkeypatch.setitem(sys.modules, "threadpoolctl", module)
    return libraries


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


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ({"/s/scs.libs/a.so": 1, "/s/numpy.libs/a.so": 6, "/s/scipy.libs/a.so": 7}, 6),
        ({"/s/numpy/.dylibs/a.dylib": 3, "/usr/lib/a.dylib": 8}, 3),
        ({r"C:\s\scs.libs\a.dll": 1, r"C:\s\numpy.libs\a.dll": 4}, 4),
        ({"/s/scs.libs/a.so": 1, "/conda/lib/libmkl_rt.so": 5}, 5),
        ({"/s/scs/.dylibs/a.dylib": 1}, 8),
    ],
)
def test_only_the_blas_of_numpy_counts(blas, counts, expected):
    blas += [Blas(*each) for each in counts.items()]
    assert threads.thread_count() == expected


def test_an_old_threadpoolctl_is_not_used(eight_cores, monkeypatch):
    monkeypatch.setitem(sys.modules, "threadpoolctl", type(sys)("threadpoolctl"))
    assert threads.thread_count() == 8
    assert list(threads.one_core_each(abs, [-1, 2])) == [1, 2]


@pytest.mark.parametrize("per_thread", [False, True])
def test_the_limit_on_blas_holds_in_the_workers_and_then_ends(blas, per_thread):
    blas.append(Blas("libblas.so", 8, per_thread))

    def counts(_):
        return blas[0].get_num_threads(), threads.thread_count()

    assert list(threads.one_core_each(counts, range(5))) == [(1, 1)] * 5
    with pytest.raises(ZeroDivisionError):
        list(threads.one_core_each(lambda x: 1 / x, [1, 0, 2]))
    assert counts(0) == (8, 8)


def test_calls_that_overlap_leave_blas_as_it_was(blas, monkeypatch):
    blas.append(Blas("libblas.so", 8))
    # Both have counted the cores before either sets its limit.
    monkeypatch.setattr(threads, "thread_count", lambda: 8)
    first, second = (threads.one_core_each(abs, [-1, -2]) for _ in range(2))
    assert [next(first), next(second), *first, *second] == [1, 1, 2, 2]
    assert blas[0].get_num_threads() == 8


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "5000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 8),
        *(
            (
                "4:memory:/m\n2:cpu,cpuacct:/a",
                {"cpu/a/cpu.cfs_quota_us": quota, "cpu/a/cpu.cfs_period_us": "1000"},
                cores,
            )
            for quota, cores in [("2000", 2), ("-1", 8)]
        ),
    ],
)
def test_a_control_group_caps_the_threads(
    eight_cores, monkeypatch, groups, files, expected
):
    texts = {Path("/sys/fs/cgroup", name): text for name, text in files.items()}
    texts[Path("/proc/self/cgroup")] = groups

    def read_text(path):
        if path not in texts:
            raise FileNotFoundError
        return texts[path]

    with monkeypatch.context() as patch:
        patch.setattr(Path, "read_text", read_text)
        patch.setattr(threads, "_core_quotas", control_groups.core_limits)
        count = threads.thread_count()
    assert count == expected


def test_a_worker_process_takes_one_core_unless_it_is_told(eight_cores, monkeypatch):
    monkeypatch.setattr(multiprocessing, "parent_process", object)
    assert threads.thread_count() == 1
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    assert threads.thread_count() == 3


def counts_in_a_worker(_):
    return threads.thread_count(), sys.modules["threadpoolctl"].count()


@pytest.mark.skipif(sys.platform != "linux", reason="the mocks must be inherited")
@pytest.mark.skipif(sys.version_info >= (3, 14), reason="the mocks must be inherited")
def test_the_workers_of_a_map_share_the_cores(blas):
    blas.append(Blas("libblas.so", 8))
    sys.modules["threadpoolctl"].count = blas[0].get_num_threads
    task_map = TaskMap({"map": "parallel", "num_cpus": 2})
    assert task_map(counts_in_a_worker, [0, 1, 2]) == [(4, 4)] * 3
    assert counts_in_a_worker(0) == (8, 8)


def test_a_thread_that_outlives_the_main_one_can_work():
    code = """
import threading
from qutip_braid._engine.base import threads
threads.thread_count = lambda: 2
def late():
    threading.main_thread().join()
    print(threads.mapped(abs, [-1, -2]), *threads.one_core_each(abs, [-3, -4]))
    print(threads.undisturbed(int))
threading.Thread(target=late).start()
"""
    done = run_python(code)
    assert (done.stdout, done.stderr) == ("[1, 2] 3 4\n0\n", "")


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


@pytest.mark.usefixtures("two_threads")
def test_a_helper_that_never_ran_keeps_no_vector_alive(monkeypatch):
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
@pytest.mark.usefixtures("two_threads")
def test_a_bad_entry_is_seen_in_any_piece(monkeypatch, value):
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


@needs_fork
@pytest.mark.usefixtures("two_threads")
def test_the_kernel_works_in_a_child_forked_after_it_ran():
    expected = evolved()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_close(pool.apply_async(evolved).get(timeout=120), expected)


class Lazy:
    def __init__(self, work):
        self._work = work

    @cached_property
    def value(self):
        return self._work()


def test_a_cached_property_is_worked_out_once():
    lazy = Lazy(object)
    assert lazy.value is lazy.value is not Lazy(object).value


@needs_fork
@pytest.mark.parametrize(
    "through",
    [
        lambda work: threads.one_at_a_time()(work)(),
        lambda work: Lazy(work).value,
        lambda work: threads.mapped(lambda _: work(), range(2)),
        threads.undisturbed,
    ],
    ids=["one_at_a_time", "cached_property", "mapped", "undisturbed"],
)
@pytest.mark.usefixtures("two_threads")
def test_a_child_does_not_wait_for_a_thread_that_it_lacks(through):
    inside, forked = threading.Event(), threading.Event()

    def hold():
        inside.set()
        forked.wait(0.3)

    other = threading.Thread(target=through, args=(hold,))
    other.start()
    inside.wait(60)
    child = multiprocessing.get_context("fork").Process(target=through, args=(int,))
    child.start()
    forked.set()
    child.join(20)
    child.kill()
    other.join()
    assert child.exitcode == 0
