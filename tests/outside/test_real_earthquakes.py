"""Real events, stations, faults and field records, against the values in the data's README."""

import numpy as np
import pytest

import smoskit as sk
from smoskit.diagnostics.verify import misfit
from smoskit.io.read.resolve import resolve

pytestmark = pytest.mark.filterwarnings("error::smoskit.errors.InputWarning")


def grid_at(latitude, longitude):
    return sk.Grid((11, 11, 4), 20e3, (-100e3, -100e3, 0), latitude, longitude)


@pytest.mark.parametrize(
    ("name", "centre", "moments"),
    [
        ("iran2003", (29, 58), [8.0981e18]),
        ("four_events1976", (-29, -177), [9.6266e19, 4.3007e17, 1.9808e18, 3.9017e18]),
        ("hollywood2001", (34, -118), [2.1835e15]),
    ],
)
def test_events_have_their_moments(data, name, centre, moments):
    sources = sk.read_sources(data / f"sources/cmt/CMTSOLUTION_{name}", grid_at(*centre))
    np.testing.assert_allclose(
        [np.linalg.norm(each.tensor) / np.sqrt(2) for each in sources], moments, rtol=5e-5
    )


def test_the_stations_of_southern_california_keep_their_names(data):
    folder = data / "sources/cmt"
    tables = (folder / "CMTSOLUTION_hollywood2001", {"file": folder / "STATIONS_socal"}, {"duration": 9})
    receivers = resolve(sk.Case(grid_at(34.07, -118.346), sk.Medium(6000, 3000, 2700), *tables)).receivers
    assert len(set(receivers.names)) == 30 and receivers.names[0] == "24851"
    np.testing.assert_allclose(receivers.positions[0], 0, atol=1e-6)


def test_the_fault_has_its_moment(data):
    sources = sk.read_sources(next(data.glob("sources/srf/*.srf")), grid_at(37.8442, -122.22))
    tensors = np.array([each.tensor for each in sources])
    assert len(sources) == 729 - 91
    assert np.linalg.norm(tensors, axis=(1, 2)).sum() / np.sqrt(2) == pytest.approx(1.995266e17, rel=1e-6)
    wanted = np.array([[0, -1.657959, 1.006309], [-1.657959, 0, 0], [1.006309, 0, 0]])
    np.testing.assert_allclose(tensors.sum(axis=0) / 1e17, wanted, atol=3e-4)


def test_a_cmtsolution_and_its_stations_give_the_analytical_traces(data):
    folder = data / "seismograms/cmt_fullspace"
    case = sk.Case(
        sk.Grid((23, 23, 18), 400, (-1400, -1400, -5400)),
        sk.Medium(vp=2800, vs=1500, rho=2300),
        folder / "CMTSOLUTION",
        sk.Receivers(file=folder / "STATIONS", positive="up", record=["ux", "uy", "uz"]),
        sk.Time(13.98, 0.02),
    )
    stream = sk.run(case).to_obspy()
    assert str(stream[0].stats.starttime) == "2021-01-01T01:09:56.000000Z"
    wanted = np.array([np.loadtxt(folder / f"Z{number}.txt")[:, 1:4].T for number in range(1, 7)])
    found = {way: [trace.data for trace in stream.select(component=way)] for way in "ENZ"}
    print(error := misfit(found, dict(zip("ENZ", wanted.swapaxes(0, 1), strict=True)), "ENZ"))
    assert error < 0.01


def test_sledgehammer_records(data):
    shots = sk.read_traces([data / f"field/wghs/{number}.dat" for number in (6, 7, 11, 16, 26)])
    assert shots.source_x.values.tolist() == [-5, -5, -10, -20, 51] and shots.x.values.tolist() == [
        *range(0, 47, 2)
    ]
    stored = [18.42264, 45.092228, -496.28204, -59.53234, -350.5108]
    np.testing.assert_allclose(shots.amplitude[:, 11].sel(time=0.2), 2.6974e-3 * np.array(stored), rtol=1e-4)
