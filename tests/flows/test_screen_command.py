"""The command as a real process, wherever that matters."""

import resource
import signal
import sys
import time

import pytest

from holterqc_flows.cli import main
from support.archives import HOUR_S, assert_same_results, contents, edf_bytes, put, screen, staged_chunks, summary
from support.processes import HOLTERQC, environment, holterqc, run, started, wait_for


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("in")
    put(folder / "long.edf", edf_bytes(30 * HOUR_S))
    for seed in range(4):
        put(folder / f"short-{seed}.edf", edf_bytes(seed=seed))
    return folder


@pytest.fixture(scope="module")
def undisturbed(archive, tmp_path_factory):
    out = tmp_path_factory.mktemp("undisturbed")
    screen(archive, out)
    return out


def imported_by(*arguments):
    result = run(sys.executable, "-X", "importtime", *HOLTERQC[1:], *arguments)
    assert result.returncode == 0
    return {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}


def test_help_imports_nothing_heavy():
    imported = imported_by("--help")
    assert "typer" in imported
    assert not imported & {"numpy", "xarray", "zarr", "dask", "numba", "pandas", "prefect"}


def test_screen_imports_only_what_it_needs(tmp_path, undisturbed):
    imported = imported_by("screen", put(tmp_path / "a.edf"), "--out", tmp_path / "out")
    assert "numba" in imported
    assert not imported & {"scipy.signal", "scipy.stats", "sklearn", "matplotlib", "wfdb", "prefect", "distributed"}


def test_one_failure_is_status_1_and_names_stay_text(tmp_path):
    put(tmp_path / "in/=[red]good.edf")
    put(tmp_path / "in/bad\x1b[2J[bold].edf", b"")
    result = holterqc("screen", tmp_path / "in", "--out", tmp_path / "out")
    assert result.returncode == 1
    assert "\x1b" not in result.stdout + result.stderr
    assert "[bold].edf" in result.stdout
    assert str(tmp_path / "out/index.html") in result.stdout
    assert [row["status"] for row in summary(tmp_path / "out").values()] == ["failed", "ok"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["empty", "--out", "out"], "Nothing to screen"),
        (["missing", "--out", "out"], "does not exist"),
        (["a.edf"], "--out"),
        (["a.edf", "--out", "a.edf"], "cannot be used as the output folder"),
        (["a.edf", "--out", "out", "--method", "eigne"], "unknown method"),
        (["a.edf", "--out", "out", "--workers", "0"], "workers"),
        (["a.edf", "--out", "out", "--config", "none.toml"], "none.toml"),
    ],
)
def test_wrong_usage_is_status_2_and_writes_nothing(tmp_path, monkeypatch, capfd, arguments, message):
    (tmp_path / "empty").mkdir()
    put(tmp_path / "a.edf")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["holterqc", "screen", *arguments])
    with pytest.raises(SystemExit) as stop:
        main()
    stderr = capfd.readouterr().err
    assert (stop.value.code, stderr.count("\n")) == (2, 1)
    assert message in stderr
    assert not (tmp_path / "out").exists()


def test_runs_killed_at_any_moment_end_as_an_undisturbed_one(archive, undisturbed, tmp_path):
    out, expected = tmp_path / "out", contents(undisturbed / "recordings")
    moments = (
        lambda: (out / ".holterqc").exists(),
        lambda: staged_chunks(out) > 3,
        lambda: staged_chunks(out) > 15,
        lambda: any(out.glob("recordings/*/report.html")),
    )
    for moment in moments:
        with started(*HOLTERQC, "screen", archive, "--out", out) as process:
            wait_for(lambda moment=moment: moment() or process.poll() is not None, "the moment to kill", 0.005)
            assert process.poll() is None
            process.kill()
        assert contents(out / "recordings").items() <= expected.items()
    assert holterqc("screen", archive, "--out", out).returncode == 0
    assert contents(out / "recordings") == expected
    assert summary(out) == summary(undisturbed)
    assert not (out / ".holterqc/staging").exists()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_promptly(archive, undisturbed, tmp_path, stop):
    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    out, log = tmp_path / "out", tmp_path / "log"
    with started(*HOLTERQC, "screen", archive, "--out", out, log=log, preexec_fn=as_in_a_terminal) as process:
        wait_for(lambda: staged_chunks(out) > 2, "the first chunks", 0.005)
        process.send_signal(stop)
        assert process.wait(30) == 128 + stop
    assert "Traceback" not in log.read_text()
    assert not (out / "recordings/long").exists()
    screen(archive, out)
    assert_same_results(out, undisturbed)


def test_a_second_run_on_the_same_folder_is_refused(archive, undisturbed, tmp_path):
    out = tmp_path / "out"
    with started(*HOLTERQC, "screen", archive, "--out", out) as first:
        wait_for(lambda: staged_chunks(out), "the first chunk", 0.005)
        first.send_signal(signal.SIGSTOP)
        time.sleep(0.1)
        second = holterqc("screen", archive, "--out", out)
        first.send_signal(signal.SIGCONT)
        assert first.wait(300) == 0
    assert second.returncode == 2
    assert f"already using {out} (process {first.pid} " in second.stderr
    assert_same_results(out, undisturbed)


def test_writes_that_fail_part_way_leave_no_result(archive, undisturbed, tmp_path):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    out, config = tmp_path / "out", tmp_path / "once.toml"
    config.write_text("retries = 0")
    result = holterqc("screen", archive, "--out", out, "--config", config, preexec_fn=limit_file_size)
    assert result.returncode == 1
    assert [name for name, row in summary(out).items() if row["status"] == "failed"] == ["long"]
    assert not (out / "recordings/long").exists()
    screen(archive, out)
    assert_same_results(out, undisturbed)


def test_a_terminal_that_knows_only_ascii_gets_the_closing_table(tmp_path):
    put(tmp_path / "in/M\xfcller.edf", edf_bytes())
    result = holterqc("screen", tmp_path / "in", "--out", tmp_path / "out", env=environment(PYTHONIOENCODING="ascii"))
    assert result.returncode == 0, result.stderr
    assert "M\\xfcller" in result.stdout
    assert "\\xa0" not in result.stdout
