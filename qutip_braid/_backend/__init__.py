"""The "braid" data type and integrator: the code that uses QuTiP's internals."""

from . import dispatch, integrator

dispatch.register()
integrator.register()
