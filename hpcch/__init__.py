"""Surface diffusion and dewetting with multiphase Cahn-Hilliard models.

The names in ``__all__`` are the public interface. Each is imported on first use, so that reading
a run loads neither Numba nor MPI.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hpcch.errors import HpcchError, InputError, RunError
from hpcch.findings import Finding

if TYPE_CHECKING:
    from hpcch.app.runner import run
    from hpcch.case.load import load_case
    from hpcch.case.schema import Case
    from hpcch.readers.runs.run import Run, open_run
    from hpcch.simulation.simulation import Simulation

__version__ = "0.9.1"
__all__ = [
    "Case",
    "Finding",
    "HpcchError",
    "InputError",
    "Run",
    "RunError",
    "Simulation",
    "load_case",
    "open_run",
    "run",
]

_HOMES = {
    "Case": "hpcch.case.schema",
    "Run": "hpcch.readers.runs.run",
    "Simulation": "hpcch.simulation.simulation",
    "load_case": "hpcch.case.load",
    "open_run": "hpcch.readers.runs.run",
    "run": "hpcch.app.runner",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hpcch' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
