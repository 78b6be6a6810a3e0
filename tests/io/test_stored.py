"""What earlier releases stored still opens. The samples in `stored/` are only ever added to."""

import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import segyio
from smoskit.engine.legacy.first_planner import FirstPlanner
from smoskit.evidence.variants import difference
from smoskit.evidence.verify import misfit
from smoskit.formats.write.checkpoint import open_checkpoint
from smoskit.inverse.unknowns import Unknowns

import smoskit as sk
from cases import ROCK, WATER, layered, near, small
from smoskit.engine.loop import TimeLoop
from smoskit.plan.plan import make_plan

STORED = Path(__file__).parents[1] / "stored"


def resume(case, out, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TimeLoop, "start", lambda loop: pytest.fail("it started afresh"))
        return sk.run(case, out=out, resume=True, **options)


def assert_right(result, folder):
    """The stored case has an exact solution, and a snapshot at 0.24 s that holds a receiver's node."""
    assert misfit(result.traces, sk.exact(folder / "case.toml"), ["vx", "vz"]) < 0.01
    assert float(result.snapshots.vz.sel(x=100, z=80)[-1]) == pytest.approx(
        float(result.traces.vz[0, 60]), rel=0.02
    )


def test_results_of_format_1_open():
    result = sk.load_result(STORED / "1/finished")
    assert_right(result, STORED / "1")
    with segyio.open(STORED / "1/finished/traces_vz.sgy", ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], result.traces.vz.astype(np.float32))
    np.testing.assert_array_equal(
        sk.read_model(STORED / "1/finished/traces_vz.su"), result.traces.vz[0].astype(np.float32)
    )


@pytest.mark.parametrize("version", ["1", "2", "3"])
def test_a_checkpoint_of_each_format_resumes(tmp_path, version):
    shutil.copytree(STORED / version / "interrupted", tmp_path / "out")
    assert_right(resume(STORED / "1/case.toml", tmp_path / "out"), STORED / "1")


@pytest.mark.filterwarnings("ignore::smoskit.errors.InputWarning")
@pytest.mark.parametrize("kernels", ["fused", "portable"])
@pytest.mark.parametrize("name", ["line", "sea", "fluid", "block"])
def test_format_1_has_a_layout_for_each_kernel_and_dimension(tmp_path, monkeypatch, name, kernels):
    """Each was stopped with waves in its absorbing layers. It ends like an unbroken run with the same
    plan."""
    with tarfile.open(STORED / "1/layouts.tar.xz") as archive:
        for member in archive:
            if member.isfile():
                (tmp_path / member.name).parent.mkdir(exist_ok=True)
                (tmp_path / member.name).write_bytes(archive.extractfile(member).read())
    case = tmp_path / f"{name}.toml"
    with open_checkpoint(tmp_path / f"{name}-{kernels}/checkpoint.npz") as (progress, _):
        saved = FirstPlanner(progress.timing, 0)
    resumed = resume(case, tmp_path / f"{name}-{kernels}", kernels=kernels)
    monkeypatch.setattr(
        "smoskit.engine.prepare.make_plan", lambda case, dtype, _: make_plan(case, dtype, saved)
    )
    assert difference(resumed, sk.run(case)) < 1e-3


@pytest.mark.parametrize("version", ["3", "4"])
def test_maps_that_were_under_way_go_on(tmp_path, version):
    shutil.copytree(STORED / version / "mapping", tmp_path / "out")
    maps, exact = resume(STORED / "3/maps.toml", tmp_path / "out").maps, sk.exact(STORED / "3/maps.toml")
    assert float(maps.pgv.sel(x=200)) == near(float(abs(exact.vx).max()), 0.02)
    assert float(maps.pgd_z.sel(x=200)) == near(float(abs(exact.uz).max()), 0.02)


def test_an_inversion_of_format_1_resumes_with_what_it_has_computed(tmp_path):
    """Format 1 knows a model by its bits, and only those of the first are the same on every machine."""
    shutil.copytree(STORED / "3/inversion", tmp_path / "out")
    first = tmp_path / "out/journal/000000.npz"
    kept = first.read_bytes()
    observed = 0.9 * sk.load_result(STORED / "1/finished").traces
    result = sk.invert(STORED / "1/case.toml", observed, "vp", 1, out=tmp_path / "out", resume=True)
    assert result.misfits[1] < result.misfits[0] and first.read_bytes() == kept


def test_an_inversion_of_format_2_resumes_on_any_machine_without_running_a_wave(tmp_path, monkeypatch):
    shutil.copytree(STORED / "4/inversion", tmp_path / "out")
    monkeypatch.setattr(TimeLoop, "start", lambda loop: pytest.fail("it ran a wave"))
    exact = Unknowns.model
    monkeypatch.setattr(Unknowns, "model", lambda self, vector: exact(self, vector * (1 + 1e-13)))
    observed = 0.9 * sk.load_result(STORED / "1/finished").traces
    result = sk.invert(STORED / "1/case.toml", observed, "vp", 1, out=tmp_path / "out", resume=True)
    assert result.misfits[1] < result.misfits[0]


def test_a_checkpoint_keeps_its_rows_whatever_a_later_planner_would_choose(tmp_path, monkeypatch):
    case = small(medium=layered({0: WATER, 64: ROCK}), time=sk.Time(0.3))
    save, whole = TimeLoop.save, sk.run(case)

    def stop(loop, *arguments):
        save(loop, *arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(TimeLoop, "save", stop)
        sk.run(case, out=tmp_path, checkpoint_every=1e-9)
    monkeypatch.setattr("smoskit.plan.planner.flat_interfaces", lambda case: [])
    monkeypatch.setattr("smoskit.plan.plan.automatic_interval", lambda *arguments: 0.001)
    assert difference(resume(case, tmp_path), whole) == 0
