"""What each kind of work costs, in seconds. Every choice of solver reads this table.

The figures were fitted to timings on two cores of an AMD Zen 4, with the compiled
kernels. They only choose between routes and size progress bars, so a factor of two in
one of them changes no result.
"""

import math

from ..operators.system import System
from ..sectors.subspaces.base import Subspace
from ..sectors.symmetry.discovery import search_steps, trial_matrices

#: One step of a series or of Lanczos, however small the vector.
STEP = 4e-5
#: That step's sums, for each amplitude.
AMPLITUDE = 3e-9
#: A product with a sparse matrix, for each entry.
SPARSE_ENTRY = 9e-10
#: A product by sweeps, for each amplitude and site.
SWEEP = 3e-10
#: Moving one amplitude between a sector and the whole space.
SCATTER = 1e-8
#: Listing a sector and building its block: the least, and for each entry.
SECTOR, BLOCK_ENTRY = 2e-3, 2e-8
#: More for each entry, and for each move that is no rotation of bits.
SHUFFLE = 2e-9
#: The block of an operator between two sectors, however small they are.
TRANSITION = 8e-3
#: A product through the whole space in its place, for each amplitude there.
DETOUR = 1.5e-7
#: A step on one of several columns, beside a step on one vector alone.
COLUMN = 0.5
#: The search for symmetries: the least, and for each of its steps.
SEARCH, SEARCH_STEP = 3e-3, 1e-7
#: Finding a product basis that the terms share. To see that they have none is quicker.
PRODUCT_BASIS = 5e-3
#: The search for permutations of the sites, where a ring has them all.
PERMUTATIONS = 1e-2
#: Listing all the sectors of a lattice's permutations, and building their blocks.
LATTICE_SECTORS = 1.0
#: The levels of a real symmetric matrix of n rows, for each n³ and n².
DENSE_CUBE, DENSE_SQUARE = 5e-11, 3e-8
#: How many times more it takes if that is complex, gives vectors, or is not Hermitian.
COMPLEX, VECTORS, GENERAL = 3, 2.5, 8
#: A dense product, for each entry.
DENSE_ENTRY = 5e-10
#: The factors for shift-invert, for each n³.
FACTORS_CUBE = 6e-12
#: A step of the polynomial filter, for each entry; and its factor without Numba.
FILTER_ENTRY, UNCOMPILED = 1.1e-9, 6
#: The products that Lanczos and Arnoldi take for each level.
LANCZOS_PRODUCTS, ARNOLDI_PRODUCTS = 120, 400
#: The products for each unit of norm times time: of Taylor's series, and of an ODE.
TAYLOR_PRODUCTS, ODE_PRODUCTS = 5, 25
#: The products that each output time adds to a damped series.
OUTPUT_PRODUCTS = 4
#: A dense exponential: the least, and for each n³ of each product of complex matrices.
EXPONENTIAL, PRODUCT_CUBE = 1e-4, 1.5e-10
#: One product inside QuTiP's integrators: for each part, amplitude and entry.
ODE_STEP, ODE_AMPLITUDE, ODE_ENTRY = 1e-6, 4e-9, 1.2e-9
#: Their products for each unit of norm times time, if the fast parts have decayed.
ODE_DAMPED_PRODUCTS = 5


def ode_product(parts: int, size: float, entries: float, vectors: int) -> float:
    """Return the cost of one product inside QuTiP's integrators."""
    return ODE_STEP * parts + vectors * (ODE_AMPLITUDE * size + ODE_ENTRY * entries)


def ode(angle: float, outputs: int, each: float, hermitian: bool) -> float:
    """Return the cost of a constant H there, at so much for `each` product."""
    products = (ODE_PRODUCTS if hermitian else ODE_DAMPED_PRODUCTS) * angle
    return 2 * EXPONENTIAL + (products + outputs + 50) * each


def series_floor(outputs: int) -> float:
    """Return the least cost of Chebyshev's series, with its set-up."""
    return STEP * (25 + 3 * outputs)


def sparse_product(dimension: float, entries: float) -> float:
    """Return the cost of one step on a vector, with a sparse matrix."""
    return AMPLITUDE * dimension + SPARSE_ENTRY * entries


def product(space: Subspace, vectors: int = 1) -> float:
    """Return the cost of one step on so many vectors."""
    if not space.is_matrix_free:
        return STEP + vectors * sparse_product(space.dimension, space.entries)
    size = space.system.size
    each = (
        AMPLITUDE + SWEEP * space.system.length + 2 * SCATTER * (space.dimension < size)
    )
    return 2 * STEP + vectors * size * each


def building(space: Subspace) -> float:
    """Return the cost of making a space's operator."""
    system = space.system
    if space.dimension == system.size:
        return 0 if space.is_matrix_free else 10 * SPARSE_ENTRY * space.entries
    if system.terms or space.entries < space.dimension**2:
        return SECTOR + (BLOCK_ENTRY + SHUFFLE * space.shuffles) * space.entries
    return SECTOR + SCATTER * space.dimension * system.size


def dense(size: float, real: bool, vectors: bool, hermitian: bool = True) -> float:
    """Return the cost of diagonalising a dense matrix."""
    factor = (1 if real else COMPLEX) * (1 if hermitian else GENERAL)
    return (
        factor
        * (VECTORS if vectors else 1)
        * (DENSE_CUBE * size + DENSE_SQUARE)
        * size**2
    )


def usual_solves(count: int) -> int:
    """Return how often shift-invert uses its factors, to find `count` levels."""
    return 3 * (count + 15)


def one_solve(size: float, real: bool) -> float:
    """Return the cost of using those factors once."""
    return (1 if real else COMPLEX) * (2 * STEP + DENSE_ENTRY * size**2 / 2.5)


def shift_invert(size: float, count: int, real: bool) -> float:
    """Return the cost of `count` levels by the factors of a sparse matrix."""
    factors = (1 if real else COMPLEX) * FACTORS_CUBE * size**3
    return factors + usual_solves(count) * one_solve(size, real)


def listing(system: System) -> float:
    """Return the cost of all the levels in a product basis, if there is one."""
    return PRODUCT_BASIS + 5 * AMPLITUDE * system.size


def exponential(size: float, angle: float) -> float:
    """Return the cost of a dense exponential of a matrix whose norm is `angle`."""
    return EXPONENTIAL + PRODUCT_CUBE * size**3 * (8 + math.log2(1 + angle))


def search(system: System) -> float:
    """Return the cost of finding the symmetries."""
    if not system.dims.is_equal:
        entries = 0 if system.fastest.local else system.entries
        return 4 * SEARCH + 10 * SCATTER * entries * system.length
    seconds = SEARCH + SEARCH_STEP * search_steps(system.dims.N)
    if system.form.local or system.fastest.local:
        return seconds
    probes = 10 + trial_matrices(system.dims.N)
    return seconds + probes * SCATTER * system.size * system.length
