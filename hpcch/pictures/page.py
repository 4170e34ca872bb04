"""The frame of the report: its style, its slider, and escaped pieces of HTML."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

from hpcch.pictures import style

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 1040px; margin: 0 auto;
       padding: 16px 24px 48px; }
h1 { margin-bottom: 0; overflow-wrap: anywhere; }
h1 ~ h1 { margin-top: 1.6em; font-size: 1.6em; }
h2 { margin-top: 1.6em; border-bottom: 1px solid #ddd; font-size: 1.25em; }
table { border-collapse: collapse; margin: 12px 0; }
th, td { padding: 3px 28px 3px 0; text-align: left; vertical-align: top; font-variant-numeric: tabular-nums; }
tr + tr { border-top: 1px solid #eee; }
img { max-width: 100%; }
pre { background: #f6f6f6; padding: 12px; overflow-x: auto; }
summary { cursor: pointer; }
#warnings { padding: 0; list-style: none; }
#warnings li { background: #fff4e0; border-left: 4px solid #d55e00; padding: 8px 12px; margin: 8px 0; }
#controls { display: flex; gap: 12px; align-items: center; }
#slider { flex: 1; }
#play { width: 5em; }
#time { min-width: 10em; }
#frames { text-align: center; }
#frames img { max-height: 85vh; }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(440px, 100%), 1fr)); gap: 16px; }
.note { color: #555; font-size: 0.9em; }
"""

_SCRIPT = """
const slider = document.getElementById("slider"), play = document.getElementById("play");
if (slider) {
  const frames = [...document.querySelectorAll("#frames img")];
  let timer = null;
  const show = () => {
    frames.forEach((frame, index) => { frame.hidden = index !== Number(slider.value); });
    document.getElementById("time").textContent = frames[slider.value].alt;
  };
  const advance = () => { slider.value = (Number(slider.value) + 1) % frames.length; show(); };
  slider.addEventListener("input", show);
  play.addEventListener("click", () => {
    timer = timer ? clearInterval(timer) : setInterval(advance, 300);
    play.textContent = timer ? "Pause" : "Play";
  });
  show();
}
"""


def document(title: str, body: Iterable[str]) -> str:
    """The page's own policy forbids it to load anything."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
    head = (
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n<h1>{escape(title)}</h1>"
    )
    return "\n".join([head, *body, f"<script>{_SCRIPT}</script>\n</html>\n"])


def element(tag: str, text: str) -> str:
    return f"<{tag}>{escape(text)}</{tag}>"


def note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def plots(pictures: Iterable[str]) -> str:
    return f'<div class="plots">{"".join(pictures)}</div>'


def table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    lines = ["".join(element("th", cell) for cell in header)] if header else []
    lines += ["".join(element("td", cell) for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def picture(figure: Figure, description: str, hidden: bool = False) -> str:
    data = io.BytesIO()
    style.as_image(figure).save(data, "webp", quality=90, method=2)
    source = f"data:image/webp;base64,{base64.b64encode(data.getvalue()).decode()}"
    return f'<img alt="{escape(description)}" src="{source}"{" hidden" if hidden else ""}>'


def slider(frames: Sequence[str]) -> str:
    """Starts at the last frame, which is the one that shows with scripts turned off."""
    last = len(frames) - 1
    return (
        '<div id="controls"><button id="play">Play</button>'
        f'<input id="slider" type="range" min="0" max="{last}" value="{last}" aria-label="Snapshot">'
        f'<output id="time"></output></div>\n<div id="frames">{"".join(frames)}</div>'
    )
