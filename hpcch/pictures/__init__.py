"""Pictures, figures, movies and the report of a run. None needs a display."""

from hpcch.pictures.figures import write_figures
from hpcch.pictures.movie import write_movie
from hpcch.pictures.report import write_report
from hpcch.pictures.scene import draw_snapshot

__all__ = ["draw_snapshot", "write_figures", "write_movie", "write_report"]
