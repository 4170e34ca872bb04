"""A folder of each format must open and resume for ever.

`python tests/test_stored_run.py` writes the folder of a new format. Those of earlier ones stay as they are.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import hpcch
from hpcch.run_format import FORMAT


def stored(version):
    return Path(__file__).parent / "data" / ("stored_run" if version == 1 else f"stored_run_{version}")


each_format = pytest.mark.parametrize("version", range(1, FORMAT + 1))


def drop(end):
    return hpcch.Case(
        grid={"size": [36, 32], "points": [36, 32]},
        dewetting={
            "contact_angle": 110,
            "solid": [{"shape": "flat", "height": 10}],
            "liquid": [{"shape": "sphere", "center": [17, 10], "radius": 11}],
        },
        time={"end": end},
        output={"times": [20], "picture": False},
    )


@each_format
def test_it_opens(version):
    assert json.loads((stored(version) / "run.json").read_text())["format"] == version
    run = hpcch.open_run(stored(version))
    assert run.finished and run.times.tolist() == [0, 20] and run.names == ["liquid", "solid"]
    x, y = np.meshgrid(np.arange(36), np.arange(32), indexing="ij")
    disc = 1 / (1 + np.exp(np.hypot(x - 17, y - 10) - 11))
    assert np.abs(run.field("liquid", 0) - disc)[:, 18:26].max() < 0.02
    assert run.diagnostics["volume"][-1] == pytest.approx(run.field("liquid").sum(), rel=1e-6)


@each_format
def test_it_resumes(tmp_path, version):
    resumed = hpcch.run(drop(40), shutil.copytree(stored(version), tmp_path / "old"), resume=True, threads=1)
    fresh = hpcch.run(drop(40), tmp_path / "new", threads=1)
    assert "Resuming" in (resumed.folder / "log.txt").read_text()
    assert json.loads((resumed.folder / "run.json").read_text())["format"] == FORMAT
    assert resumed.times.tolist() == [0, 20, 40]
    # Later versions may take other steps, so only to within the time scheme's error.
    change = np.abs(fresh.field("liquid") - fresh.field("liquid", 0)).sum()
    assert np.abs(resumed.field("liquid") - fresh.field("liquid")).sum() < 0.02 * change


if __name__ == "__main__":
    STORED = stored(FORMAT)
    hpcch.run(drop(20), STORED, threads=1)
    (STORED / "log.txt").unlink()
    record = json.loads((STORED / "run.json").read_text())
    record["starts"][0]["host"] = "localhost"
    (STORED / "run.json").write_text(json.dumps(record, indent=1) + "\n")
