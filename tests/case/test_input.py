"""Mistakes are refused or warned of, with their cause and their cure."""

import re
import warnings

import numpy as np
import pytest

import smoskit as sk
from cases import RICKER, ROCK, SMALL_TOML, WATER, layered, small, uniform
from smoskit.advice import resources
from smoskit.cli import main


def spotted(value, base):
    values = np.full((30, 24), float(base))
    values[4, 7] = value
    return values


REFUSALS = [
    (lambda: uniform(qp=spotted(0, 40)), r"qp: is 0 at cell \[4, 7\]"),
    (lambda: uniform(qs=spotted(-5, 40)), r"qs: is -5 at cell \[4, 7\].*solid"),
    (lambda: uniform(vs=spotted(2900, 1800)), r"vs: is 2900 at cell \[4, 7\].*below 2771"),
    (lambda: uniform(vp=spotted(np.nan, 3200)), r"vp: is NaN at cell \[4, 7\]"),
    (lambda: uniform(vs=np.nan), r"vs: is NaN"),
    (lambda: uniform(rho=spotted(-999.25, 2000)), r"rho: is -999.25 at cell \[4, 7\].*missing data"),
    (lambda: uniform(vp=np.ma.masked_equal(spotted(1, 3200), 1)), r"vp: is NaN at cell \[4, 7\]"),
    (lambda: uniform(reference_frequency=None), "reference_frequency: is required"),
    (lambda: uniform(vp=True), "vp: should hold real numbers"),
    (lambda: small(medium=uniform(vp=spotted(3200, 3200).T)), 'medium.vp.*transposed.*axes = "zx"'),
    (lambda: small(medium=layered({50: ROCK})), r"layers\[0\].top"),
    (lambda: layered({0: ROCK, -10: ROCK}), r"layers\[1\].top"),
    (
        lambda: small(receivers=sk.Receivers([(0, 0), (100, 231)])),
        r"receivers.positions\[1\].*outside.*0 to 230",
    ),
    (lambda: small(sources=sk.Force((-1, 0), (0, 1), RICKER)), r"sources\[0\].position.*outside"),
    (lambda: small(sources=sk.Explosion((1, 1, 1), RICKER)), "3 coordinates"),
    (lambda: small(sources=()), "nothing would move"),
    (lambda: small(receivers=None), "nothing would be recorded"),
    (lambda: small(receivers=sk.Receivers([(0, 0)], "vy")), "2-D grid has no 'vy'"),
    (lambda: small(snapshots={"times": [0.5]}), "snapshots.times.*after the duration"),
    (lambda: sk.Force((0, 0), (0, 0), RICKER), "direction: is zero"),
    (lambda: sk.Moment((0, 0), [[1, 2], [3, 1]], RICKER), "symmetric"),
    (lambda: sk.Solver(order=7), "order: is 7"),
    (lambda: sk.Grid((10, 10), -1), r"spacing\[0\]: should be greater than 0"),
    (lambda: small(solver={"derivative": "spectral"}, boundary={"free_surface": True}), "finite-difference"),
    (lambda: small(solver={"time_correction": True, "memory": sk.Laguerre()}), "time_correction.*Laguerre"),
    (
        lambda: sk.check(small(medium=uniform(qp=spotted(30, 40)), solver={"memory": sk.Laguerre()})),
        'uniform Q.*"fitted"',
    ),
    (lambda: sk.check(small(time=sk.Time(0.3, step=0.01))), "time.step: 0.01 s is unstable"),
    (
        lambda: sk.check(
            small(solver={"splitting": "yoshida", "memory": sk.Laguerre(32, 1)}, time=sk.Time(0.3, step=1e-3))
        ),
        "backward substep",
    ),
    (lambda: sk.check(small(medium=sk.Medium(**WATER), initial={"sxx": 1})), "initial.szz.*pressure"),
    (lambda: sk.run(small(grid=sk.Grid((10**6, 10**6), 10))), r"needs about [\d.]+ TB of memory"),
    (lambda: sk.check(small(time=sk.Time(1e9, 0.004))), "of memory"),
    (lambda: sk.check(small(sources=sk.Explosion((0, 0), sk.Ricker(1e50)))), "time.duration.*periods"),
    (lambda: sk.run(small(), backnd="numpy"), "backnd: unknown key"),
    (lambda: sk.run(small(), resume=True), "out: is needed"),
]


@pytest.mark.parametrize(("attempt", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_refusals(attempt, message):
    with pytest.raises(sk.InputError, match=message):
        attempt()


def test_a_step_that_is_stable_only_without_loss_is_refused():
    elastic = small(medium=uniform(qp=None, qs=None))
    time = sk.Time(0.3, step=0.95 * sk.check(elastic).stable_step)
    assert sk.check(elastic.replace(time=time)).time_step == time.step
    with pytest.raises(sk.InputError, match=r"unstable\. Loss makes"):
        sk.check(small(medium=uniform(qp=10, qs=10, reference_frequency=1), time=time))


WARNINGS = [
    ({"medium": sk.Medium(vp=2.5, rho=2000)}, "medium.vp.*km/s.*1000"),
    ({"medium": sk.Medium(vp=2500, rho=2.2)}, "medium.rho.*g/cm³.*1000"),
    (
        {"medium": uniform(vs=300), "sources": sk.Force((0, 0), (0, 1), sk.Ricker(25))},
        "nodes per wavelength.*Use a spacing of 1.4",
    ),
    ({"time": sk.Time(0.3, 0.02)}, "aliases.*Use 0.0133"),
    ({"sources": sk.Explosion((0, 0), sk.Ricker(10, 0.05))}, "cut off at t = 0.*delay of 0.15"),
    ({"sources": sk.Explosion((0, 0), sk.Sampled(np.sin(np.arange(20) / 4), 0.004))}, "cut off at its end"),
    ({"boundary": {"absorbing_cells": 4}}, "too thin.*Use 10"),
    ({"boundary": {"absorbing_cells": 12}, "medium": layered({0: WATER, 55: ROCK})}, "too thin.*20 are used"),
    (
        {"medium": layered({0: WATER, 55: ROCK | {"qp": 32, "qs": 10}})},
        "gains energy.*may diverge.*Qp of 29.9 or less",
    ),
]


@pytest.mark.parametrize(("tables", "message"), WARNINGS, ids=[message for _, message in WARNINGS])
def test_warnings(tables, message):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        sk.check(small(**tables))
    assert any(
        each.category is sk.InputWarning and re.search(message, str(each.message)) for each in heard
    ), [str(each.message) for each in heard]


@pytest.mark.filterwarnings("error", "ignore:.*staircase")
@pytest.mark.parametrize("qs", [0, np.nan, -999.25])
def test_qs_means_nothing_in_water(run, qs):
    def traces(value):
        return run(small(medium=uniform(vs=spotted(0, 1850), qs=spotted(value, 20)))).traces

    assert traces(qs).equals(traces(np.inf))


def test_descriptions_are_immutable_and_compare_by_value():
    speeds = spotted(3000, 3200)
    medium = uniform(vp=speeds)
    speeds[0, 0] = -1
    assert medium == uniform(vp=spotted(3000, 3200)) != uniform()
    with pytest.raises(ValueError, match="read-only"):
        medium.vp[0, 0] = 1
    with pytest.raises(ValueError, match="frozen"):
        medium.rho = 1
    assert repr(medium).startswith("Medium(vp=<30 × 24 array>, vs=1850.0")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("spacing", "spaceing", "grid.spaceing: unknown key. Did you mean 'spacing'?"),
        ("[receivers]", "[recievers]", "Did you mean 'receivers'?"),
        ("positions", "postions", "Did you mean 'positions'?"),
        ('"ricker"', '"riker"', "sources[0].wavelet.kind: 'riker' is not known. Did you mean 'ricker'?"),
        ("frequency = 15.0", "frequncy = 15.0", "sources[0].wavelet.frequncy: unknown key"),
        ("duration = 0.3", "", "time.duration: is required"),
        ("duration = 0.3", "duration = nan", "time.duration: should be a finite number"),
        ("duration = 0.3", 'duration = "long"', "time.duration: should be a valid number"),
        ("rho = 2500.0", "rho = -1", "medium.rho: is -1"),
        ("rho = 2500.0", "rho = 2500,5", "decimal point"),
        ("rho = 2500.0", 'rho = "rho.npy"', "rho.npy: does not exist"),
        ("[grid]", "grid = 3\n[output]", "grid: should be a table"),
        ("rho = 2500.0", "rho = " + "[" * 5000, "deep, and the limit is 16"),
        ("rho = 2500.0", "a." * 5000 + "b = 1", "nested 5000 deep"),
        ("rho = 2500.0", "#" * 2**21, "the limit is 2,097,152"),
        ("0.004", '0.0040005\n[output]\nformats = ["segy"]', "whole microseconds"),
        ("0.004", '0.000005\n[output]\nformats = ["su"]', "60,001 samples"),
    ],
    ids=lambda text: text[:25],
)
def test_the_command_line_refuses_with_status_2_and_writes_nothing(tmp_path, capsys, old, new, message):
    (tmp_path / "case.toml").write_text(SMALL_TOML.replace(old, new))
    assert main(["run", str(tmp_path / "case.toml"), "--out", str(tmp_path / "out")]) == 2
    error = capsys.readouterr().err
    assert message in error and len(error) < 600 and not (tmp_path / "out").exists()


def test_a_run_too_large_for_the_disk_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(resources.shutil, "disk_usage", lambda path: type("Usage", (), {"free": 10**6}))
    with pytest.raises(sk.InputError, match=r"needs about 1.7\d MB of disk, and 1 MB is free"):
        sk.run(small(snapshots={"interval": 0.001}), out=tmp_path)


def test_a_run_too_large_for_the_gpu_is_refused(monkeypatch):
    monkeypatch.setattr("smoskit.backends.devices.NumpyDevice.free_bytes", lambda device: 1000)
    with pytest.raises(sk.InputError, match="of GPU memory, and 1 kB is available"):
        sk.run(small())
