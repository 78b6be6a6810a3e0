"""Folders that hold other files, and machines as they are."""

import errno
import gc
import os
import signal
import subprocess
import sys
import time
import weakref
from contextlib import contextmanager

import h5py
import numpy as np
import pytest

import smoskit as sk
from cases import SMALL_TOML, small
from smoskit.backends import devices, host
from smoskit.backends.machine import Machine
from smoskit.engine.job import Job

LINE = sk.Case(
    sk.Grid(60, 10),
    sk.Medium(vp=2000, rho=2000),
    sk.Explosion(100, sk.Ricker(10)),
    sk.Receivers([400]),
    sk.Time(0.4, 0.004),
)
FULL = LINE.replace(snapshots={"times": [0.2, 0.3]}, output={"formats": ["segy", "su"]})


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("resume", [False, True])
@pytest.mark.parametrize(
    "name", ["snapshots.nc", "traces_vx.sgy", "traces_vx.su", "traces.partial.nc", "checkpoint.npz"]
)
def test_no_file_is_replaced_without_overwrite(tmp_path, name, resume):
    (tmp_path / name).write_text("mine")
    with pytest.raises(sk.InputError, match="--overwrite"):
        sk.run(FULL, out=tmp_path, resume=resume)
    assert contents(tmp_path) == {name: b"mine"}


def test_the_rest_of_an_old_result_is_left_alone(tmp_path):
    sk.run(FULL, out=tmp_path)
    (tmp_path / "traces.nc").unlink()
    before = contents(tmp_path)
    assert sk.run(LINE, out=tmp_path).snapshots is None
    assert before.items() < contents(tmp_path).items()


def test_overwrite_removes_what_smoskit_wrote_and_nothing_else(tmp_path):
    sk.plot.save_all(sk.run(FULL, out=tmp_path), tmp_path)
    assert len(contents(tmp_path)) == 7
    mine = dict.fromkeys(
        ["traces_vz.sgy", "traces_vz.su", "snapshots_vz.png", "traces_notes.writing", "demo.png"], b"mine"
    )
    for name, data in mine.items():
        (tmp_path / name).write_bytes(data)
    sk.run(LINE, out=tmp_path, overwrite=True)
    assert mine.items() < contents(tmp_path).items() and set(contents(tmp_path)) == {*mine, "traces.nc"}
    np.savez(tmp_path / "checkpoint.npz", weights=[1])
    with pytest.raises(sk.InputError, match="not from smoskit"):
        sk.run(LINE, out=tmp_path, overwrite=True)


def stop_at_once(monkeypatch, case, folder, **options):
    def stop(job):
        raise sk.RunError("stopped")

    with monkeypatch.context() as patch, pytest.raises(sk.RunError, match="stopped"):
        patch.setattr(Job, "stop_if_asked", stop)
        sk.run(case, out=folder, checkpoint_every=0, **options)


def test_a_resumed_run_has_the_leave_that_it_started_with(tmp_path, monkeypatch):
    stop_at_once(monkeypatch, FULL, tmp_path)
    (tmp_path / "traces_vx.sgy").write_text("mine")
    with pytest.raises(sk.InputError, match=r"traces_vx\.sgy"):
        sk.run(FULL, out=tmp_path, resume=True)
    stop_at_once(monkeypatch, FULL, tmp_path, overwrite=True)
    assert sk.run(FULL, out=tmp_path, resume=True).traces.equals(sk.run(LINE).traces)


def test_a_file_system_without_fallocate_locks_or_fsync(tmp_path, monkeypatch):
    def lacking(code):
        def call(*arguments):
            raise OSError(code, os.strerror(code))

        return call

    def open_unlocked(file, name, *arguments, **named):
        if isinstance(name, str | os.PathLike) and named.get("locking") is not False:
            lacking(errno.ENOLCK)()
        plain(file, name, *arguments, **named)

    plain = h5py.File.__init__
    monkeypatch.setattr(h5py.File, "__init__", open_unlocked)
    monkeypatch.setattr(os, "posix_fallocate", lacking(errno.EOPNOTSUPP), raising=False)
    monkeypatch.setattr(os, "fsync", lacking(errno.EINVAL))
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", lacking(errno.ENOLCK))
    stop_at_once(monkeypatch, FULL, tmp_path)
    assert sk.run(FULL, out=tmp_path, resume=True).traces.equals(sk.run(LINE).traces)


@pytest.mark.slow
def test_a_run_needs_no_home(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "case.toml").write_text(SMALL_TOML)
    command = [sys.executable, "-c", "import smoskit; print(smoskit.run('case.toml'))"]
    environment = os.environ | {"HOME": str(tmp_path / "file/home")}
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert "smoskit result" in done.stdout, done.stderr


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step/task",
            {
                "job/cpu.max": "300000 100000",
                "job/step/cpu.max": "max 100000",
                "job/step/memory.max": "5000",
                "job/step/memory.stat": "anon 1000\nfile 3000",
            },
        ),
        (
            "3:cpu,cpuacct:/job\n4:memory:/job/step",
            {
                "cpu,cpuacct/job/cpu.cfs_quota_us": "280000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
                "cpu/cpu.cfs_quota_us": "-1",
                "cpu/cpu.cfs_period_us": "100000",
                "memory/job/memory.limit_in_bytes": "4000",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_quotas_of_nested_control_groups(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"self": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(host, "GROUPS", tmp_path)
    monkeypatch.setattr(host, "MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(host, "allowed_cores", lambda: list(range(64)))
    assert (host.usable_cores(by_variables=False), host.available_memory()) == (3, 4000)


def test_workers_share_only_the_cores_that_they_have_in_common():
    workers = [("a", [0, 1], 1), ("a", [2, 3], 2), ("b", [0, 1], 1), ("b", [0, 1], 1)]
    assert host.shares_of(workers) == [1, 0.5, 0.5, 0.5]


@pytest.mark.slow
def test_a_model_goes_to_dask_in_pieces(monkeypatch):
    """One msgpack value holds under 4 GiB. Here that limit is scaled down."""
    distributed, msgpack = pytest.importorskip("distributed"), pytest.importorskip("msgpack")
    pack, sizes = msgpack.dumps, []
    monkeypatch.setattr(
        msgpack, "dumps", lambda *a, **k: (packed := pack(*a, **k), sizes.append(len(packed)))[0]
    )
    case = small(
        grid=sk.Grid((200, 200), 10),
        medium=sk.Medium(vp=2000 + np.random.default_rng(0).random((200, 200)), rho=2000),
    )
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        assert sk.run(case, scheduler=cluster.scheduler_address).traces.equals(sk.run(case).traces)
    assert 0 < max(sizes) < case.medium.vp.nbytes / 2


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="it signals a process group")
def test_ctrl_c_with_workers_leaves_a_checkpoint_and_no_traceback(tmp_path):
    pytest.importorskip("distributed")
    (tmp_path / "case.toml").write_text(
        SMALL_TOML.replace("0.3", "20.0") + "[shot_line]\nshift = [0.1, 0]\ncount = 200\n"
    )
    command = [sys.executable, "-m", "smoskit", "run", "case.toml", "--out", "out", "--workers", "2"]
    process = subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True
    )
    while process.poll() is None and not (tmp_path / "out/checkpoint.npz").exists():
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGINT)
    error = process.communicate(timeout=120)[1]
    assert process.returncode == 1 and "--resume" in error and "Traceback" not in error, error


class SmallDevice(devices.NumpyDevice):
    """Counts the bytes of its arrays, and makes them only while it is selected."""

    size, used, peak, depth = 10**12, 0, 0, 0

    @staticmethod
    def change(count):
        SmallDevice.used += count
        SmallDevice.peak = max(SmallDevice.peak, SmallDevice.used)

    def counted(self, array):
        assert SmallDevice.depth
        if self.used + array.nbytes > self.size:
            raise MemoryError
        self.change(array.nbytes)
        weakref.finalize(array if array.base is None else array.base, self.change, -array.nbytes)
        return array

    def zeros(self, shape, aligned_at=0):
        return self.counted(super().zeros(shape, aligned_at))

    def upload(self, values):
        return self.counted(self.cast(values).copy())

    def free_bytes(self):
        return self.size - self.used

    @contextmanager
    def selected(self):
        SmallDevice.depth += 1
        try:
            yield
        finally:
            SmallDevice.depth -= 1


@pytest.mark.slow
def test_a_run_that_a_device_accepts_resumes_on_it(tmp_path, monkeypatch):
    monkeypatch.setattr(Machine, "open", lambda machine: SmallDevice(machine.dtype))
    case = small(grid=sk.Grid((200, 200), 10))
    whole = sk.run(case)
    for share in np.arange(0.9, 1.5, 0.05) * SmallDevice.peak:
        gc.collect()
        monkeypatch.setattr(SmallDevice, "size", share)
        try:
            stop_at_once(monkeypatch, case, tmp_path)
            break
        except sk.InputError as error:
            assert "GPU memory" in str(error)
    gc.collect()
    assert (tmp_path / "checkpoint.npz").exists()
    assert sk.run(case, out=tmp_path, resume=True).traces.equals(whole.traces)


def test_a_device_is_selected_only_while_smoskit_uses_it(monkeypatch):
    monkeypatch.setattr(Machine, "open", lambda machine: SmallDevice(machine.dtype))
    simulation = sk.Simulation(FULL.replace(output={}))
    for action in (simulation.step, simulation.energy, lambda: simulation.field("vx"), simulation.run):
        action()
        assert SmallDevice.depth == 0
