"""Pictures, figures, movies and the report of a run. None needs a display."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hpcch.pictures.figures import write_figures
    from hpcch.pictures.movie import write_movie
    from hpcch.pictures.report import report_warnings, write_report
    from hpcch.pictures.scene import draw_snapshot

__all__ = ["draw_snapshot", "report_warnings", "write_figures", "write_movie", "write_report"]

# Each is imported on first use, so that a run's last picture does not wait for what a report needs.
_HOMES = dict(zip(__all__, ["scene", "report", "figures", "movie", "report"], strict=True))


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
