"""A run's snapshots as a movie: GIF with the base install, MP4 with FFmpeg."""

import shutil
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from tempfile import TemporaryFile

from PIL import Image

from hpcch.errors import HpcchError, InputError
from hpcch.measure.files import require_suffix
from hpcch.measure.series import Tracker
from hpcch.ownership import MARK
from hpcch.pictures import style
from hpcch.pictures.scene import common_section, draw_snapshot
from hpcch.readers.runs.run import Run
from hpcch.readers.runs.unfolding import marked
from hpcch.writing import Target, replacing

# Pillow holds every frame of a GIF in memory.
_MOST_GIF_FRAMES = 1000


def write_movie(
    run: Run,
    path: Target | None = None,
    *,
    fps: float = 8,
    families: bool = True,
    section: str | None = None,
    track: Tracker = iter,
) -> Path:
    """Write one frame per snapshot, by default to movie.gif in the run's folder, and return the path.

    The path ends in .gif, or in .mp4, which needs FFmpeg. `fps` is the number of snapshots a second.
    `track` wraps the snapshots' indices, and may add a progress bar. `families` and `section` are those
    of `draw_snapshot`, and all frames have the same section.
    """
    path = run.folder / marked("movie.gif", run.unfolded_at) if path is None else Path(path)
    kind = require_suffix(path, ("gif", "mp4"), "a movie")
    if not 0.1 <= fps <= 50:
        raise InputError(f"fps must lie between 0.1 and 50, not {fps:g}")
    if not len(run.times):
        raise InputError(f"{run.folder} has no snapshot yet; try again when it has")
    if kind == "gif" and len(run.times) > _MOST_GIF_FRAMES:
        raise InputError(f"a GIF holds at most {_MOST_GIF_FRAMES} snapshots here; use --out movie.mp4")
    section = common_section(run, range(len(run.times)), section)
    indices = track(range(len(run.times)))
    frames = (
        style.as_image(draw_snapshot(run, index, families=families, section=section)) for index in indices
    )
    with replacing(path) as draft:
        if kind == "gif":
            if run.case.grains:
                # The usual palette neglects rare colours, and gives one grain's shadow the hue of another.
                frames = (frame.quantize(method=Image.Quantize.MAXCOVERAGE) for frame in frames)
            first, pause = next(frames), round(1000 / fps)
            first.save(draft, save_all=True, append_images=frames, duration=pause, loop=0, comment=MARK)
        else:
            _encode(_ffmpeg(), frames, fps, draft)
    return path


def _ffmpeg() -> str:
    with suppress(ImportError, RuntimeError):
        import imageio_ffmpeg

        return str(imageio_ffmpeg.get_ffmpeg_exe())
    if program := shutil.which("ffmpeg"):
        return program
    raise InputError("an MP4 needs FFmpeg. Run `pip install imageio-ffmpeg`, or write a .gif")


def _encode(program: str, frames: Iterator[Image.Image], fps: float, path: Path) -> None:
    first = next(frames)
    source = f"-y -v error -f rawvideo -pix_fmt rgb24 -s {first.width}x{first.height} -r {fps} -i -"
    # Players want even sides and this pixel format.
    target = "-vf pad=ceil(iw/2)*2:ceil(ih/2)*2:color=white -pix_fmt yuv420p -crf 18"
    command = [program, *source.split(), *target.split(), "-metadata", f"comment={MARK}"]
    command += [f"file:{path.absolute()}"]
    with TemporaryFile() as errors:
        encoder = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=errors)
        with suppress(BrokenPipeError), encoder:
            assert encoder.stdin is not None
            for frame in chain([first], frames):
                encoder.stdin.write(frame.tobytes())
        if encoder.wait():
            errors.seek(0)
            raise HpcchError(f"FFmpeg failed: {errors.read().decode(errors='replace').strip()}. Try a .gif")
