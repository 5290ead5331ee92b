"""A user's explicit matrix, which a study must neither change nor keep."""

import scipy.sparse as sp
from qutip.core.data import CSR, Data, Dense

from ...base.caching import cached_property
from ..convert import glance
from .base import Explicit, Form


class Borrowed(Explicit):
    """A user's data, copied on first use, since QuTiP may sort its rows in place.

    A large matrix whose terms can be read is never copied.
    """

    def __init__(self, data: Data) -> None:
        self._given = data
        self.shape, self.is_sparse = data.shape, not isinstance(data, Dense)

    @cached_property
    def data(self) -> Data:
        copy = self._given.copy()
        self._given = copy.sort_indices() if isinstance(copy, CSR) else copy
        return self._given

    def glance(self) -> sp.csr_array:
        return glance(self._given)

    def detached(self) -> Form:
        self.build()
        return self
