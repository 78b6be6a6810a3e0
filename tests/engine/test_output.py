"""What a run writes, and that nothing is lost when it is stopped."""

import errno
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import segyio
import xarray as xr

import smoskit as sk
from cases import ROCK, SMALL_TOML, WATER, layered, slow, small
from smoskit.diagnostics.variants import busy
from smoskit.engine.loop import TimeLoop
from smoskit.io.read.case_file import parse_toml
from smoskit.io.write.store import FileStore

FILMED = small(snapshots=sk.Snapshots(["ux", "vz", "sxz"], 0.0107))


def same(one, other):
    return one.traces.equals(other.traces) and one.snapshots.equals(other.snapshots)


def interrupt(monkeypatch, case, folder, at=100, **options):
    step = TimeLoop.step

    def stepping(loop, count):
        step(loop, min(count, at - loop.completed))
        if loop.completed == at:
            signal.raise_signal(signal.SIGTERM)

    with monkeypatch.context() as patch, pytest.raises(sk.RunError, match=r"interrupted.*--resume"):
        patch.setattr(TimeLoop, "step", stepping)
        sk.run(case, out=folder, **options)


def test_files_follow_the_interface(run, backend, tmp_path):
    assert same(run(FILMED, out=tmp_path), run(FILMED))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["snapshots.nc", "traces.nc"]
    with (
        xr.open_dataset(tmp_path / "traces.nc") as traces,
        xr.open_dataset(tmp_path / "snapshots.nc") as snapshots,
    ):
        assert traces.vz.dims == ("receiver", "time") and traces.vz.units == "m/s"
        np.testing.assert_allclose(traces.time, np.linspace(0, 0.3, 76))
        assert traces.coords["x"].values.tolist() == [200, 250] and traces.coords["z"].values.tolist() == [
            110.5,
            30,
        ]
        assert (traces.format_version, traces.backend, traces.kernels) == (1, backend, "fused")
        assert 0 < traces.memory_variables <= 5 and 0 < traces.time_step < 0.002
        assert sk.Case(**parse_toml(traces.case)) == FILMED
        assert dict(snapshots.sxz.sizes) == {"time": 29, "x": 30, "z": 24} and snapshots.sxz.units == "Pa"


def test_a_finished_result_is_replaced_only_on_request(tmp_path):
    sk.run(FILMED, out=tmp_path)
    before, other = (tmp_path / "traces.nc").read_bytes(), small(time=sk.Time(0.2))
    for options in ({}, {"resume": True}):
        with pytest.raises(sk.InputError, match="--overwrite"):
            sk.run(other, out=tmp_path, **options)
    sk.run(FILMED, out=tmp_path, resume=True)
    assert (tmp_path / "traces.nc").read_bytes() == before
    result = sk.run(other, out=tmp_path, overwrite=True)
    assert result.traces.time[-1] == pytest.approx(0.2) and result.snapshots is None


@pytest.mark.filterwarnings("ignore::smoskit.errors.InputWarning")
@pytest.mark.parametrize("kernels", ["fused", "portable"])
@pytest.mark.parametrize(
    ("case", "at"),
    [
        (FILMED, 100),
        slow(FILMED.replace(medium=layered({0: WATER, 4.2: ROCK}), boundary={"free_surface": True}), 100),
        (busy(2, "periodic", initial=True, derivative="spectral"), 7),
        slow(busy(3, "surface", "uneven"), 6),
    ],
    ids=["2-D", "a step that the sponge shortens", "spectral", "3-D"],
)
def test_a_resumed_run_is_bit_for_bit_the_same(
    backend, thin_sponges, tmp_path, monkeypatch, case, at, kernels
):
    options = {"backend": backend, "kernels": kernels}
    interrupt(monkeypatch, case, tmp_path, at, **options)
    with pytest.raises(sk.InputError, match="unfinished"):
        sk.run(case, out=tmp_path, **options)
    with monkeypatch.context() as patch:
        patch.setattr(TimeLoop, "start", lambda loop: pytest.fail("it started afresh"))
        resumed = sk.run(case, out=tmp_path, resume=True, **options)
    assert same(resumed, sk.run(case, **options))


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_process_resumes(tmp_path, number):
    (path := tmp_path / "case.toml").write_text(
        SMALL_TOML.replace("0.3", "20.0") + "[snapshots]\ninterval = 1.37\n"
    )
    unbroken, out = sk.run(path), tmp_path / "out"
    command = [
        sys.executable,
        "-m",
        "smoskit",
        "run",
        path,
        "--out",
        out,
        "--checkpoint-every",
        "0.02",
        "--resume",
    ]
    process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
    while process.poll() is None and not (out / "checkpoint.npz").exists():
        time.sleep(0.005)
    time.sleep(0.1)
    process.send_signal(number)
    error = process.communicate()[1]
    assert process.returncode == (1 if number == signal.SIGINT else -number) and "Traceback" not in error
    assert not (out / "traces.nc").exists()
    assert same(sk.run(path, out=out, resume=True), unbroken)


def flip(path, share):
    data = bytearray(path.read_bytes())
    data[int(share * len(data))] ^= 0xFF
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("harm", "case", "options", "message"),
    [
        (None, FILMED.replace(time=sk.Time(0.31, 0.004)), {}, "another case"),
        (None, FILMED, {"precision": "double"}, "--precision single"),
        (lambda out: flip(out / "checkpoint.npz", 0.5), FILMED, {}, "damaged"),
        (lambda out: (out / "checkpoint.npz").write_bytes(b"PK"), FILMED, {}, "damaged"),
        (lambda out: flip(out / "snapshots.partial.nc", 0.15), FILMED, {}, "snapshots.partial.nc.*damaged"),
        (lambda out: (out / "snapshots.partial.nc").unlink(), FILMED, {}, "snapshots.partial.nc.*missing"),
    ],
)
def test_a_foreign_or_damaged_checkpoint_is_refused(tmp_path, monkeypatch, harm, case, options, message):
    interrupt(monkeypatch, FILMED, tmp_path)
    if harm:
        harm(tmp_path)
    with pytest.raises(sk.InputError, match=message):
        sk.run(case, out=tmp_path, resume=True, **options)


def test_a_full_disk_keeps_what_was_computed(tmp_path, monkeypatch):
    def full(*arguments, **named):
        raise OSError(errno.ENOSPC, "No space left on device")

    interrupt(monkeypatch, FILMED, tmp_path, at=150)
    with (
        monkeypatch.context() as patch,
        pytest.raises(sk.RunError, match=r"No space left.*--resume.*traces\.partial\.nc"),
    ):
        patch.setattr(np.lib.format, "write_array", full)
        sk.run(FILMED, out=tmp_path, resume=True, checkpoint_every=0)
    whole = sk.run(FILMED)
    kept = xr.load_dataset(tmp_path / "traces.partial.nc").vz.dropna("time")
    assert 30 < len(kept.time) < 76 and np.abs(kept - whole.traces.vz).max() < 1e-4 * np.abs(kept).max()
    assert same(sk.run(FILMED, out=tmp_path, resume=True), whole)


def test_a_blow_up_is_a_failure_that_keeps_the_sound_part(tmp_path):
    case = small(
        medium=layered({0: WATER, 55: ROCK | {"qp": np.inf, "qs": 1.5, "vs": 2400}}),
        time=sk.Time(60, 0.004),
        boundary={"kind": "periodic"},
    )
    with pytest.warns(sk.InputWarning, match="gains energy"), pytest.raises(sk.RunError, match="blew up"):
        sk.run(case, out=tmp_path)
    kept = xr.load_dataset(tmp_path / "traces.partial.nc").vz
    assert not (tmp_path / "traces.nc").exists() and np.isnan(kept[:, -1]).all()


def test_two_runs_cannot_share_a_folder(tmp_path, monkeypatch):
    def intrude(*arguments):
        sk.run(small(), out=tmp_path, overwrite=True)

    monkeypatch.setattr(FileStore, "write", intrude)
    with pytest.raises(sk.InputError, match="another run"):
        sk.run(small(), out=tmp_path)


@pytest.mark.parametrize("form", ["segy", "su"])
def test_gathers_have_their_geometry_and_a_20_microsecond_interval(tmp_path, form):
    case = small(
        grid=sk.Grid((30, 24), 0.1, (1000, 0)),
        sources=sk.Force((1001.03, 0.96), (0, 1), sk.Ricker(1500)),
        receivers=sk.Receivers([(1002.0, 1.105), (1000.0, 0.3)]),
        time=sk.Time(0.003, 2e-5),
        output={"formats": form},
    )
    traces = sk.run(case, out=tmp_path).traces
    opened = (
        segyio.open(tmp_path / "traces_vz.sgy", ignore_geometry=True)
        if form == "segy"
        else segyio.su.open(tmp_path / "traces_vz.su", endian="little", ignore_geometry=True)
    )
    with opened as file:
        np.testing.assert_array_equal(file.trace.raw[:], traces.vz.astype(np.float32))
        words = {
            1: 2,
            9: 1,
            13: 2,
            37: -1,
            41: -300,
            49: 960,
            69: -1000,
            71: -100,
            73: 100103,
            81: 100000,
            115: 151,
            117: 20,
        }
        assert {byte: file.header[1][byte] for byte in words} == words
        assert form == "su" or (file.bin[3217], file.bin[3221], file.bin[3225]) == (20, 151, 5)
