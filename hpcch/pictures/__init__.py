"""Pictures, figures, movies and the report of a run. None needs a display."""

from hpcch.pictures.figures import write_figures
from hpcch.pictures.movie import write_movie
from hpcch.pictures.report import report_warnings, write_report
from hpcch.pictures.scene import draw_snapshot

__all__ = ["draw_snapshot", "report_warnings", "write_figures", "write_movie", "write_report"]
