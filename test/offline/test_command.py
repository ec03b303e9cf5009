"""The `kf_nav` command as a process, and the Python package's surface."""

import os
import pty
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from offline.recordings import kf_nav, table

from kf_nav import replay
from kf_nav.cli import main

ROOT = Path(__file__).resolve().parents[2]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}


def test_simulate_and_replay(tmp_path):
    for name, seed in (("a", 1), ("b", 2), ("b", 1), ("c", 2)):
        assert kf_nav("simulate", "-o", tmp_path / name, "--duration", 10, "--seed", seed).status == 0
    fixes = [(tmp_path / name / "fix.csv").read_text() for name in "abc"]
    assert fixes[0] == fixes[1] != fixes[2]
    outcome = kf_nav("replay", tmp_path / "a", "-o", tmp_path / "new/track.csv", "--set", "frequency:=2")
    assert (outcome.status, outcome.err) == (0, "") and "21 rows, 10.0 s" in outcome.out
    assert len(table(tmp_path / "new/track.csv")) == 21


def test_the_manuals_first_commands_and_its_python_example_run(tmp_path, monkeypatch, capsys):
    import plotly  # noqa: F401  The report needs it, and conftest.py decides whether the test may skip.

    monkeypatch.chdir(tmp_path)
    manual = (ROOT / "docs/recordings.md").read_text(encoding="utf-8")
    for line in manual.split("```")[1].strip().splitlines():
        assert kf_nav(*line.split()[1:]).status == 0
    exec(manual.split("```python")[1].split("```")[0], {})
    assert "3001 rows" in capsys.readouterr().out
    assert all(f"`{name}`" in manual for name in table("track.csv").dtype.names)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("replay absent -o out.csv", "absent does not exist"),
        ("replay empty -o out.csv", "holds no bag"),
        ("replay x.mcap -o out.csv", "x.mcap is empty"),
        ("replay x.mcap fix.csv -o out.csv", "cannot be mixed"),
        ("replay fix.csv -o out.csv --set modle=pv", "did you mean model"),
        ("replay fix.csv -o out.csv --config absent.yaml", "cannot read absent.yaml"),
        ("simulate -o .", "not simulated"),
        ("simulate -o absent/..", "not simulated"),
        ("convert-config fix.csv -o absent/../fix.csv", "overwrite the input"),
        ("simulate -o new --duration nan", "--duration"),
        ("simulate -o new --seed -1", "--seed"),
    ],
)
def test_unusable_input_ends_with_status_2_and_the_cause(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    Path("empty").mkdir(), Path("x.mcap").touch(), Path("fix.csv").write_text("t,lat,lon\n0,48,11\n")
    outcome = kf_nav(*arguments.split())
    assert outcome.status == 2 and cause in outcome.err
    assert sorted(os.listdir()) == ["empty", "fix.csv", "x.mcap"]


def test_without_an_output_it_prints_the_summary_alone(tmp_path):
    kf_nav("simulate", "-o", tmp_path, "--duration", 10)
    before, outcome = os.listdir(tmp_path), kf_nav("replay", tmp_path, "--set", "model=PV")
    assert outcome == (0, replay(tmp_path, settings={"model": "pv"}).summary + "\n", "")
    assert os.listdir(tmp_path) == before


def test_the_version_is_the_packages(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert f"<version>{capsys.readouterr().out.split()[1]}</version>" in (ROOT / "package.xml").read_text()


def test_a_reader_that_has_gone_is_no_error(tmp_path):
    (tmp_path / "log.csv").write_text("t,lat,lon,sigma_h\n0,48,11,0\n1,48,11,0\n")
    gone, pipe = os.pipe()
    os.close(gone)
    command = [sys.executable, "-m", "kf_nav", "replay", "log.csv", "-o", "out.csv"]
    done = subprocess.run(command, cwd=tmp_path, env=ENVIRONMENT, stdout=pipe, stderr=pipe, check=False)
    os.close(pipe)
    assert done.returncode == 0 and len(table(tmp_path / "out.csv")) == 31


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_terminal_shows_progress_and_an_interruption_leaves_nothing(tmp_path, number):
    (tmp_path / "log.csv").write_text("t,east,north\n" + "".join(f"{t},{t},0\n" for t in range(100_000)))
    screen, terminal = pty.openpty()
    os.set_blocking(screen, False)
    command = [sys.executable, "-m", "kf_nav", "replay", "log.csv", "-o", "out.csv", "-o", "bag"]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        env=ENVIRONMENT,
        stderr=terminal,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),  # A background job may ignore it.
    ) as process:
        shown, deadline = b"", time.monotonic() + 60
        while b"left" not in shown and time.monotonic() < deadline and process.poll() is None:
            time.sleep(0.05)
            with suppress(BlockingIOError):
                shown += os.read(screen, 4096)
        process.send_signal(number)
        assert process.wait(30) == 128 + number
    os.close(screen), os.close(terminal)
    assert b"left" in shown
    assert os.listdir(tmp_path) == ["log.csv"]


@pytest.mark.parametrize(
    ("module", "absent"),
    [
        ("kf_nav.filters", "yaml pyproj rosbags matplotlib tqdm"),
        ("kf_nav.files.config", "rosbags matplotlib tqdm dateutil"),
        ("kf_nav.offline.replay", "rosbags matplotlib plotly rclpy"),
    ],
)
def test_imports_load_only_what_they_need(module, absent):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], env=ENVIRONMENT, capture_output=True, text=True, check=True
    )
    assert not set(absent.split()) & set(loaded.stdout.split())


@pytest.mark.parametrize("module", ["kf_nav replay log.csv", "kf_nav.ros.main"])
def test_a_transforms3d_too_old_for_numpy_gets_the_remedy(tmp_path, module):
    if "ros" in module:
        pytest.importorskip("rclpy")
    (tmp_path / "transforms3d.py").write_text("import numpy\nnumpy.a_name_that_was_removed")
    command = [sys.executable, "-m", *module.split()]
    path = os.pathsep.join([str(tmp_path), str(ROOT), os.environ.get("PYTHONPATH", "")])
    done = subprocess.run(
        command,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=60,
        check=False,
    )
    assert done.returncode == 2 and "transforms3d>=0.4.2" in done.stderr and "Traceback" not in done.stderr
