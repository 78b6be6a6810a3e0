"""A warning names the user's own key and the true cause. Following it removes it, and mends the traces."""

import re
import warnings

import numpy as np
import pytest

import smoskit as sk
from cases import WATER as SEA
from cases import near, slow, small
from trials.contrasts import AIR, CELL, STEEL, WATER, drawn, error, plate, soil

pytestmark = pytest.mark.filterwarnings("error::smoskit.errors.InputWarning")


def said(action, case, **options):
    with warnings.catch_warnings(record=True, action="always") as seen:
        action(case, **options)
    return " ".join(str(each.message) for each in seen)


def figure(text, before):
    return float(re.search(rf"{before} ([\d.]*\d(?:e-?\d+)?)", text)[1])


def test_an_element_of_an_array_is_named_as_the_array():
    array = sk.Array((150, 100), 8, 20, sk.Ricker(15))
    text = said(
        sk.check,
        small(sources=[sk.Explosion((0, 0), sk.Ricker(15)), array], receivers=sk.Receivers([(240, 110)])),
    )
    assert re.findall(r"sources\[\d+\]", text) == ["sources[1]"] and "spread" not in text


@pytest.mark.parametrize("spacing", [20.0, slow(28.0)])
def test_a_stiff_base_under_few_rows_needs_no_warning(spacing):
    case = soil(110, spacing=spacing)
    layers = [*case.medium.layers, sk.Layer(450, 4800, 2700, 2600, 280, 140)]
    case = case.replace(
        grid=case.grid.replace(shape=(case.grid.shape[0], round(2000 / spacing))),
        medium=case.medium.replace(layers=layers),
        sources=case.sources[0].replace(position=(500, 1900)),
    )
    assert error(sk.run(case).traces, sk.exact(case)) < 0.01


@pytest.mark.slow
def test_a_staircase_of_high_impedance():
    body = STEEL | {"vs": 0.0}
    finer = plate(body, 35, figure(said(sk.check, plate(body, 35)), "staircase.*spacing of"))
    assert error(sk.run(finer).traces, sk.run(plate(body, 0)).traces) < 0.02


def test_an_automatic_floor_is_advised_only_for_a_floor():
    case = plate(STEEL, 35)
    assert "`layers`" in (text := said(sk.check, case)) and "auto" not in text
    x, z = case.grid.nodes(0)[:, None], case.grid.nodes(1)
    disc = drawn(np.hypot(x, z) < 15 * CELL, STEEL, WATER, sea_floor="auto")
    assert re.search("sea_floor.*Leave the key out", said(sk.check, case.replace(medium=disc)))
    floor = drawn(z > 0.2 * x, STEEL, WATER)
    assert 'sea_floor = "auto"' in said(sk.check, case.replace(medium=floor))
    assert not said(sk.check, case.replace(medium=floor.replace(sea_floor="auto")))


def slit(width, spacing=CELL, **solver):
    count = round(60 * CELL / spacing)
    grid = sk.Grid((count, count), spacing)
    air = np.broadcast_to(np.abs(grid.nodes(0)[:, None] - 30.5 * CELL) < width / 2, grid.shape)
    source = sk.Force((10 * CELL, 30 * CELL), (1, 0), sk.Ricker(1.5e5))
    receivers = sk.Receivers([(50 * CELL, 30 * CELL)], "vx")
    return sk.Case(grid, drawn(air, AIR, STEEL), source, receivers, sk.Time(2.5e-5), solver=solver)


def test_a_slit_of_air_stops_sound():
    """Two faces pass 4 Z₁/Z₂ = 4e-5 of it, and a thin gap a few times more."""
    assert not said(sk.check, slit(2 * CELL))
    with warnings.catch_warnings(action="ignore"):
        assert abs(sk.run(slit(2 * CELL)).traces.vx).max() < 1e-3 * abs(sk.run(slit(0)).traces.vx).max()
    assert "solver.order = 2." in said(sk.check, slit(2 * CELL, order=8))
    spacing = figure(said(sk.check, slit(6 * CELL, 3 * CELL)), "gas.*spacing of")
    assert not said(sk.check, slit(6 * CELL, spacing))


@pytest.mark.slow
def test_a_plate_in_air_keeps_its_energy():
    """A face that moves at v gives Z v² to the air, which is under 1% of the plate's energy in this time."""
    grid = sk.Grid((72, 24), CELL)
    inside = (np.abs(np.arange(72) - 35.5)[:, None] < 30) & (np.abs(np.arange(24) - 11.5) < 6)
    source = sk.Force((16 * CELL, 10 * CELL), (1, 1), sk.Ricker(1.5e5))
    case = sk.Case(
        grid, drawn(inside, STEEL, AIR), source, sk.Receivers([(60 * CELL, 10 * CELL)]), sk.Time(1e-4)
    )
    run, energies = sk.Simulation(case), []
    for time in (3e-5, 1e-4):
        run.step(round(time / run.time_step))
        energies.append(run.energy())
    assert energies[1] == near(energies[0], 0.02)


def liquid(absorption, power=2, **changes):
    medium = sk.Medium(**SEA, absorption=absorption, absorption_power=power, reference_frequency=5e6)
    source, receivers = sk.Force((0.001,), (1,), sk.ToneBurst(5e6, 4)), sk.Receivers([(0.007,)], "pressure")
    return sk.Case(sk.Grid((401,), 2e-5), medium, source, receivers, sk.Time(6e-6)).replace(**changes)


@pytest.mark.slow
def test_a_square_law_that_the_rule_cannot_follow():
    assert "absorption" in (text := said(sk.check, liquid(1))) and "step" not in text
    assert not said(sk.check, liquid(1, solver={"memory": {"tolerance": figure(text, "tolerance =")}}))


def test_a_power_beside_a_q_is_obeyed():
    case = liquid(1, 1.5)
    tangent = 5**1.5 * 100 * np.log(10) / 20 * 1500 / (2 * np.pi * 5e6)  # absorption over wavenumber
    medium = sk.Medium(
        **SEA, qp=(1 - tangent**2) / (2 * tangent), absorption_power=1.5, reference_frequency=2.5e6
    )
    wanted = sk.exact(case.replace(medium=case.medium.replace(absorption=2**0.5, reference_frequency=2.5e6)))
    assert error(sk.run(case.replace(medium=medium)).traces, wanted) < 0.01
    assert "absorption_power: has no effect" in said(sk.check, liquid(0, 1.5))


def slow_rise(wavelet, duration):
    return sk.Case(
        sk.Grid((41, 31), 50),
        sk.Medium(6000, 3500, 2700),
        sk.Moment((600, 800), [[0, 1], [1, 0]], wavelet),
        sk.Receivers([(1800, 0)], ["ax", "az"]),
        sk.Time(duration, 0.005),
        sk.Boundary(free_surface=True),
    )


@pytest.mark.slow
def test_rounding_noise_in_an_acceleration():
    assert "Use double precision" in said(sk.run, case := slow_rise(sk.Step(0.6), 7))
    assert not said(sk.run, case, precision="double") and not said(sk.run, slow_rise(sk.Step(0.05), 1))


@pytest.mark.slow
def test_rounding_noise_in_a_map_of_acceleration():
    case = slow_rise(sk.Step(0.6), 7).replace(receivers=None, maps=sk.Maps("pga"))
    assert "in the maps is noise" in said(sk.run, case) and not said(sk.run, case, precision="double")
    assert not said(
        sk.run, case.replace(sources=case.sources[0].replace(wavelet=sk.Step(0.05)), time=sk.Time(1))
    )


def test_a_small_jump_is_taken_out_and_a_larger_one_is_warned_of():
    early, late = (
        sk.run(slow_rise(sk.Step(0.5, delay), delay + 2), precision="double").traces for delay in (2.3, 4)
    )
    assert error(early, late.isel(time=slice(340, None))) < 0.01
    assert "wavelet: starts with a jump" in said(sk.run, slow_rise(sk.Step(0.5, 1.6), 4), precision="double")


def test_an_array_focuses_by_the_speed_along_its_normal():
    crystal = {"c11": 2.6e10, "c13": 6e9, "c33": 1.2e10, "c55": 5e9}
    media = ({"stiffness": crystal, "tilt": 90}, {"stiffness": crystal | {"c11": 1.2e10, "c33": 2.6e10}})
    array, receivers = sk.Array((150, 20), 8, 30, sk.Ricker(15), focus=150), sk.Receivers([(150, 170)], "vz")
    with warnings.catch_warnings(action="ignore"):
        both = [
            sk.run(small(medium=sk.Medium(rho=2500, **each), sources=array, receivers=receivers)).traces
            for each in media
        ]
    assert error(*both) < 0.01
