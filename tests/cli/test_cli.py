"""The commands, as a user meets them."""

import csv
import os
import subprocess
import sys

import numpy as np
import pytest

import smoskit as sk
from cases import SMALL_TOML, small
from smoskit import examples
from smoskit.backends.machine import Machine
from smoskit.cli import main
from smoskit.diagnostics.paper import line, plane
from smoskit.diagnostics.variants import busy
from smoskit.diagnostics.verify import seismogram_cases


@pytest.fixture
def case_file(tmp_path):
    (path := tmp_path / "$x^{ cas é.toml").write_text(
        SMALL_TOML + "[snapshots]\nrecord = 'vz'\ninterval = 0.1\n"
    )
    return str(path)


def test_check_run_and_plot(case_file, tmp_path, capsys, backend):
    out = tmp_path / "[red]$out^{"
    assert main(["check", case_file]) == 0
    plan = capsys.readouterr().out
    assert all(
        words in plan
        for words in (
            "time step",
            "nodes per wavelength",
            "memory variables",
            "Q achieved",
            "speed achieved",
            "bytes needed",
        )
    )
    assert (
        main(
            [
                "run",
                case_file,
                "--out",
                str(out),
                "--backend",
                backend,
                "--precision",
                "double",
                "--threads",
                "1",
            ]
        )
        == 0
    )
    assert str(out) in capsys.readouterr().out and sk.load_result(out).traces.precision == "double"
    assert main(["plot", str(out)]) == 0
    assert {path.name for path in out.iterdir()} == {
        "traces.nc",
        "snapshots.nc",
        "gathers.png",
        "snapshots_vz.png",
        "animation_vz.gif",
    }
    assert main(["plot", str(tmp_path)]) == main(["run", case_file]) == main(["paper", "nothing"]) == 2


@pytest.mark.filterwarnings("ignore::smoskit.errors.InputWarning")
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_pictures_have_units_depth_downwards_and_a_symmetric_scale(thin_sponges, ndim):
    result = sk.run(busy(ndim))
    axes = sk.plot.snapshots(result, "pressure").axes[0]
    assert axes.get_xlabel() == "x (m)" and sk.plot.gathers(result).axes[0].get_xlabel() == "time (ms)"
    if ndim > 1:
        low, high = axes.images[0].get_clim()
        assert axes.yaxis_inverted() and axes.get_ylabel() == "z (m)" and low == -high < 0
    assert "memory variables" in repr(result) and len(repr(result).splitlines()) == 5


def test_a_dense_gather_is_an_image_with_time_downwards():
    axes = sk.plot.gathers(sk.run(small(receivers=sk.Receivers.line((0, 20), (290, 20), 30)))).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.yaxis_inverted()) == (
        "receiver x (m)",
        "time (s)",
        True,
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", examples.titles())
def test_examples_are_valid_and_draw_no_warning(tmp_path, name, capsys):
    assert main(["example"]) == 0 and name in capsys.readouterr().out
    assert main(["example", name, "--out", str(tmp_path)]) == 0
    assert 0 < sk.check(tmp_path / f"{name}.toml").memory_variables <= 6
    assert main(["example", name, "--out", str(tmp_path)]) == 2


@pytest.mark.slow
def test_the_demo(tmp_path, backend):
    assert main(["demo", "--out", str(tmp_path), "--backend", backend]) == 0
    assert (tmp_path / "demo.png").stat().st_size > 100_000 and sk.load_result(tmp_path).traces.pressure.any()


def test_verify_passes_and_can_fail(backend, capsys, monkeypatch):
    quick = dict(list(seismogram_cases().items())[:2])  # test_accuracy.py has them all
    monkeypatch.setattr("smoskit.diagnostics.verify.seismogram_cases", lambda: quick)
    assert main(["verify", "--backend", backend]) == 0
    assert "13 of 13" in capsys.readouterr().out
    monkeypatch.setattr("smoskit.diagnostics.report.comparisons", lambda machine: [("wrong", np.nan, 1e-3)])
    assert main(["verify"]) == 1 and "FAIL" in capsys.readouterr().out


@pytest.mark.parametrize("broken", ["missing", "without a driver"])
def test_an_unusable_gpu_is_refused_and_never_replaced_by_the_cpu(case_file, tmp_path, broken):
    package = tmp_path / "fake" / "cupy"
    package.mkdir(parents=True)
    driverless = (
        "class cuda:\n  class runtime:\n    def getDeviceCount(): raise "
        "RuntimeError('cudaErrorInsufficientDriver')\nimport sys\nsys.modules['array_api_compat.cupy'] = cuda"
    )
    (package / "__init__.py").write_text(
        "raise ImportError('No module named cupy')" if broken == "missing" else driverless
    )
    environment = os.environ | {"PYTHONPATH": str(package.parent), "SMOSKIT_BACKEND": "cupy"}
    done = subprocess.run(
        [sys.executable, "-m", "smoskit", "run", case_file, "--out", tmp_path / "out"],
        env=environment,
        capture_output=True,
        text=True,
    )
    assert (
        done.returncode == 2
        and "[cuda12]" in done.stderr
        and "Traceback" not in done.stderr
        and not (tmp_path / "out").exists()
    )
    assert ("cannot be imported" if broken == "missing" else "cudaErrorInsufficientDriver") in done.stderr


def test_info_names_the_backends(capsys):
    assert main(["info"]) == 0
    lines = {line[:18].strip(): line[18:] for line in capsys.readouterr().out.splitlines()}
    assert (
        lines["backend numpy"] == "works"
        and lines["backend cupy"].startswith(("works, on", "unavailable: CuPy"))
        and lines["numpy"] == np.__version__
    )


def test_help_imports_no_numerical_library():
    code = (
        "import sys; from smoskit.cli import main; main(['--help']); "
        "assert not {'numpy', 'pydantic', 'llvmlite'} & set(sys.modules)"
    )
    assert "Commands" in subprocess.check_output([sys.executable, "-c", code], text=True)


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(case_file, tmp_path):
    ours, theirs = os.openpty()
    subprocess.run(
        [sys.executable, "-m", "smoskit", "run", case_file, "--out", tmp_path / "out"],
        stderr=theirs,
        env=os.environ | {"TERM": "xterm"},
        check=True,
    )
    assert b"remaining" in os.read(ours, 10**5)


@pytest.mark.slow
def test_the_papers_1d_error_is_the_printed_one(backend):
    """Table 1 of Xiong and Guo, for γ = 0.1, 8 nodes and β = 1. At this size the step hardly matters."""
    problem = line.Line(0.1, 8, step=1e-3)
    error = line.peak_error(line.solve(problem, Machine(backend, precision="double")), line.exact(0.1, 128))
    assert error == pytest.approx(2.967e-2, rel=1e-3)


def test_the_papers_shared_nodes_are_wrong_and_separate_ones_right(backend):
    own, shared = (plane.Plane(16, 32, shared=shared, duration=3) for shared in (False, True))
    errors = [
        plane.errors(each, plane.solve(each, Machine(backend, precision="double")), 3)["error_uz"]
        for each in (own, shared)
    ]
    assert errors[0] < 0.01 and errors[1] > 0.3


@pytest.mark.slow
def test_an_experiment_writes_a_table_and_a_figure(tmp_path):
    assert main(["paper", "quadrature", "--out", str(tmp_path)]) == 0
    with (tmp_path / "quadrature.csv").open() as file:
        last = {
            row["beta"]: float(row["error"])
            for row in csv.DictReader(file)
            if (row["gamma"], row["nodes"], row["time"]) == ("0.1", "8", "20")
        }
    assert last["0.5"] > last["1"] > last["4"] and (tmp_path / "quadrature.png").exists()
