"""The command line, as a user's shell sees it."""

import os
import pty
import re
import signal
from contextlib import suppress

import pytest
from running import ENDLESS, command, finish, is_stepping, run_command, script_command, started, wait_for

import hpcch


def test_examples_are_listed_and_print_as_valid_cases(call, tmp_path):
    names = [line.split()[0] for line in call("example").splitlines()]
    assert "tube" in names
    for name in names:
        (tmp_path / "case.toml").write_text(call("example", name), encoding="utf-8")
        assert hpcch.load_case(tmp_path / "case.toml").time.end > 0
    assert "'tube'" in call("example", "tueb", code=2)
    assert call("--version") == f"hpcch {hpcch.__version__}\n"


def test_check_predicts_and_draws(call, island, tmp_path):
    assert re.search(r"Memory: about \d+ MB.*island-start.png", call("check", island), re.DOTALL)
    assert (tmp_path / "island-start.png").read_bytes().startswith(b"\x89PNG")
    huge = ["--set", "grid.points=[700000, 480000]"]
    assert "on each of 100000 ranks" in call("check", island, *huge, "--ranks", 100000)
    assert "on 1 thread of this machine" in call("check", island, "--threads", 1, "--no-picture")
    assert "at most 48" in call("check", island, "--ranks", 49, code=2)


def test_check_advises_its_own_option_for_a_picture_that_cannot_be_written(call, island):
    said = call("check", island, "--picture", island / "start.png", code=2)
    assert "cannot write" in said and "--no-picture" in said and "--out" not in said


def test_run_ends_with_its_times_and_picture(call, island, tmp_path):
    output = call("run", island, "--out", "out", "--threads", 1, "--set", "output.picture=true")
    closing = re.fullmatch(
        r"Finished at t = 400 .* Set-up took .* run .* Picture: (.*)", output.splitlines()[-1]
    )
    assert os.path.samefile(closing[1], tmp_path / "out" / "final.png")
    assert "\r" not in output and "\x1b" not in output and "100%" in output
    assert "already finished" in call("run", island, "--out", "out", "--resume")
    assert "--resume" in call(
        "run", island, "--out", "early", "--threads", 1, "--wall-time", "0.001s", code=75
    )


@pytest.mark.parametrize("verb", [["check"], ["run", "--out", "out"]], ids=["check", "run"])
@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--set", "dewetting.contact_angel=3"], "Did you mean 'contact_angle'"),
        (["--set", "dewetting.contact_angle=200"], "contact_angle must be at most 180"),
        (["--set", "grid.points=[700000, 480000]"], "too large for the memory"),
        (["--set", "output.coarsen=4"], "output.coarsen"),
        (["--set", "dewetting.liquid=[{shape='field', file='gone.npy'}]"], "gone.npy"),
        (["--set", "time.end"], "--set 'time.end' must have the form"),
        (["--bogus"], "--bogus"),
    ],
)
def test_bad_input_gives_one_message_and_leaves_nothing(call, island, tmp_path, verb, options, words):
    output = call(*verb, island, *options, code=2)
    assert words in output and output.count("Error") == 1 and "Traceback" not in output
    assert list(tmp_path.iterdir()) == [island]


def test_light_commands_load_no_heavy_library(island, tmp_path, unbroken):
    source = f"""
import sys, hpcch, hpcch.app.cli
for sys.argv[1:] in (["--help"], ["example", "tube"]):
    try:
        hpcch.app.cli.main()
    except SystemExit as end:
        assert end.code == 0  # A command that fails early loads nothing either.
assert not {{"numba", "numpy", "mpi4py"}} & set(sys.modules)
hpcch.open_run({str(unbroken.folder)!r}).field("liquid")
assert not {{"numba", "mpi4py", "matplotlib"}} & set(sys.modules)
hpcch.run({str(island)!r}, "out", threads=1)
assert not {{"mpi4py", "matplotlib"}} & set(sys.modules)
"""
    assert "Finished" in finish(script_command(tmp_path, source), cwd=tmp_path)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGUSR1"])
def test_a_signal_saves_the_run_and_exits_75(island, tmp_path, name):
    out = tmp_path / "out"
    with started(run_command(island, out, *ENDLESS)) as process:
        wait_for(is_stepping(out), process)
        if name == "SIGTERM":
            with pytest.raises(hpcch.InputError, match=f"locked.*process {process.pid}"):
                hpcch.run(island, out, resume=True)
        process.send_signal(getattr(signal, name))
        assert "checkpoint is saved" in process.communicate(timeout=600)[0]
    assert process.returncode == 75
    rows = hpcch.open_run(out).diagnostics["step"].tolist()
    case = hpcch.load_case(island, {"time.end": 1e12})
    later = hpcch.run(case, out, resume=True, threads=1, callbacks=[lambda state: True])
    assert later.diagnostics["step"].tolist() == [*rows, rows[-1] + 5]


@pytest.mark.parametrize(
    ("number", "raised"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_stops_a_script_too(island, tmp_path, number, raised):
    usual = signal.getsignal(number)
    with pytest.raises(raised) as stop:
        hpcch.run(island, tmp_path / "out", threads=1, callbacks=[lambda state: signal.raise_signal(number)])
    assert (tmp_path / "out" / "checkpoint.h5").exists() and signal.getsignal(number) == usual
    if raised is SystemExit:
        assert stop.value.code == 75


def test_a_terminal_gets_a_bar(island, tmp_path):
    screen, terminal = pty.openpty()
    shown, environment = b"", os.environ | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    with started(run_command(island, tmp_path / "out"), stdout=terminal, env=environment) as process:
        os.close(terminal)
        with suppress(OSError):
            while text := os.read(screen, 4096):
                shown += text
        assert process.wait() == 0
    os.close(screen)
    assert "━" in shown.decode() and "Finished" in shown.decode()


def test_a_closed_pipe_does_not_end_the_run(island, tmp_path):
    with started(command("run", island, "--out", tmp_path / "out", "--threads", 1)) as process:
        process.stdout.close()
        assert process.wait() == 0, process.stderr.read()
    assert hpcch.open_run(tmp_path / "out").finished
