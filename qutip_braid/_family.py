"""The ``qutip.family`` entry point, through which ``qutip.about()`` lists us."""

VERSION = "0.1.0"


def version() -> tuple[str, str]:
    """Return the distribution's name and version."""
    return "qutip-braid", VERSION
