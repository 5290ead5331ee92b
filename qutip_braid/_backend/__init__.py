"""The "braid" data type and integrator: the code that uses QuTiP's internals."""

from .registration import register

register()
