"""Each how-to guide works when it is followed to the letter, and gives the figures that it promises."""

import csv
import json
import os
import re
import shlex
import sys
from pathlib import Path

import pytest
from running import command, finish

import hpcch

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]


@pytest.fixture
def follow(call, tmp_path):
    """Does what a guide says in the working folder, and returns what each of its commands printed."""

    def type_in(line):
        words, code = shlex.split(line, comments=True), 75 if "# exit code 75" in line else 0
        if words[0] == "mpiexec":
            return finish(command(*words[4:], ranks=int(words[2])), code)
        if words[0] == "hpcch" and ">" not in words:
            return call(*words[1:], code=code)
        return finish(["bash", "-c", line], code, env=environment)

    def follow(guide):
        page, printed = (ROOT / "docs" / "how-to" / f"{guide}.md").read_text("utf-8"), []
        for language, text in re.findall(r"^```(\w+)\n(.*?)^```", page, re.M | re.S):
            if language == "toml":
                # Its first line is a comment with the file's name.
                Path(text.split()[1]).write_text(text, "utf-8")
            elif language == "python":
                exec(text, {})
            else:
                # Jobs need a SLURM, on which `make test-slurm` tries the scripts.
                lines = text.replace("~/hpcch", shlex.quote(str(ROOT))).splitlines()
                printed += [type_in(line) for line in lines if not line.startswith("sbatch")]
        return printed

    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    return follow


def rows(path):
    with open(path, encoding="utf-8") as file:
        return list(csv.DictReader(file))


def figures(row, *columns):
    return [float(row[column]) for column in columns]


def last_estimate(quantity):
    return [row for row in rows("study/estimates.csv") if row["quantity"] == quantity][-1]


def test_choose_the_grid(follow, call):
    assert "Warning" not in follow("choose-the-grid")[0]
    height = figures(last_estimate("height_liquid"), "coarse", "value", "error")
    assert height == pytest.approx([39.6, 39.2, 0.3], abs=0.1)
    assert "Warning" in call("check", "strip.toml", "--set", "grid.points=[72, 25]", "--no-picture")


def test_first_hole(follow):
    assert "Warning" not in follow("first-hole")[0]
    (hole,) = rows("film/events.csv")
    assert hole["kind"] == "hole"
    assert figures(hole, "earliest", "latest") == pytest.approx([12.5, 12.8], abs=0.3)
    assert figures(last_estimate("hole_1_liquid"), "value", "error") == pytest.approx([12.9, 1.1], abs=0.3)


def test_grainy_film(follow):
    warnings = {line for line in "".join(follow("grainy-film")).splitlines() if "Warning" in line}
    assert len(warnings) == 1 and "only 4.0 ε thick" in warnings.pop()
    hole = rows("film/events.csv")[0]
    assert (hole["kind"], hole["site"]) == ("hole", "junction")
    assert figures(hole, "earliest", "latest") == pytest.approx([4.7, 4.7], abs=0.2)
    assert len(rows("film/grains.csv")) == 3 * 6
    # Its holes are small and have cusps.
    last = rows("film/measurements.csv")[-1]
    assert (
        0.9 * 128**2 < float(last["wetted_area_liquid"]) < 128**2 and float(last["contact_line_liquid"]) > 0
    )


def test_faceted_island(follow):
    assert "Warning" not in "".join(follow("faceted-island"))
    first, *_, last = rows("island/measurements.csv")
    assert figures(first, "area_share_111", "height_liquid") == pytest.approx([0.62, 24], rel=0.02)
    assert figures(last, "area_share_111", "height_liquid") == pytest.approx([0.78, 31], rel=0.02)


def test_fit_b(follow):
    assert "Warning" not in "".join(follow("fit-b"))
    fit = json.loads(Path("strip/fit.json").read_text("utf-8"))
    assert fit["mullins_coefficient"] == pytest.approx(42000, rel=0.01)
    assert fit["uncertainty"] == pytest.approx(1700, rel=0.1)


def test_stop_and_resume(follow):
    stopped, resumed, extended = follow("stop-and-resume")
    assert "2 ranks" in stopped and "Resuming" in resumed and "Resuming" in extended
    run = hpcch.open_run("strip")
    assert run.finished and run.times[-1] == 3000


def test_slurm_up_to_the_submission(follow):
    assert "The case is valid" in follow("slurm")[-1]
    assert Path("requeue.sh").exists()
