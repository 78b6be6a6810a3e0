"""What QuakeML and SRF files say is used, or refused."""

import numpy as np
import pytest

import smoskit as sk
from cases import near
from smoskit.errors import InputWarning

obspy = pytest.importorskip("obspy")
quakeml = pytest.importorskip("obspy.core.event")
pytest.importorskip("pyproj")
pytestmark = pytest.mark.filterwarnings("error::smoskit.errors.InputWarning")
GRID, NOON = sk.Grid((11, 11, 11), 500, (-2500, -2500, 0), 52.0, 7.0), obspy.UTCDateTime(2021, 3, 4, 12)


def origin(depth, late=0, **keys):
    return quakeml.Origin(time=NOON + late, latitude=52, longitude=7, depth=depth, **keys)


def event(origins, magnitudes=(5,), history=None, **keys):
    plane = quakeml.NodalPlanes(nodal_plane_1=quakeml.NodalPlane(0, 90, 0))
    moment = quakeml.MomentTensor(source_time_function=history or {"type": "triangle", "duration": 1})
    sizes = [
        quakeml.Magnitude(**each) if isinstance(each, dict) else quakeml.Magnitude(mag=each)
        for each in magnitudes
    ]
    for each in sizes:
        each.magnitude_type = "Mw"
    mechanism = quakeml.FocalMechanism(nodal_planes=plane, moment_tensor=moment)
    return quakeml.Event(origins=origins, magnitudes=sizes, focal_mechanisms=[mechanism], **keys)


def read(folder, *events):
    obspy.Catalog(list(events)).write(str(path := folder / "a.xml"), "QUAKEML")
    path.write_text(path.read_text().replace("rock burst", "induced earthquake"))
    return sk.read_sources(path, GRID)


def test_an_event_of_an_unknown_type_is_kept_and_a_withdrawn_one_is_not(tmp_path):
    events = [
        event([origin(1000)], event_type="rock burst"),
        event([origin(2000)], event_type="not existing"),
    ]
    with pytest.warns(InputWarning, match="event 2 as not existing"):
        assert [each.position[2] for each in read(tmp_path, *events)] == [1000]


def test_the_preferred_origin_is_used_and_nothing_that_is_rejected_or_empty(tmp_path):
    rejected = {"evaluation_status": "rejected"}
    origins = [origin(1000, -60, **rejected), origin(2000, -30), origin(3000)]
    own = event(origins, [None, {"mag": 7} | rejected, 4], preferred_origin_id=origins[2].resource_id)
    preferred, first = read(tmp_path, own, event([origin(1000, **rejected), origin(2000)]))
    assert (preferred.position[2], first.position[2]) == (3000, 2000) and preferred.epoch == first.epoch
    assert preferred.tensor[0][1] == near(10**15.1)
    with pytest.raises(sk.InputError, match="not rejected"):
        read(tmp_path, event([origin(1000, **rejected)]))


def test_a_box_car_is_wider_than_a_triangle_of_its_duration(tmp_path):
    box, triangle = read(
        tmp_path,
        *(event([origin(1000)], history={"type": kind, "duration": 2}) for kind in ("box car", "triangle")),
    )
    assert box.wavelet.sigma / triangle.wavelet.sigma == near(
        np.sqrt(24 / 12)
    )  # the ratio of their variances


def rupture(folder, slip, rates):
    header = f"2.0\nPOINTS 1\n7 52 2 0 90 1e8 1.0 0.01 3e5 2.7\n0 {slip:.2f} {len(rates)} 0 0 0 0\n"
    (folder / "a.srf").write_text(header + " ".join(map(str, rates.tolist())))
    (source,) = sk.read_sources(folder / "a.srf", GRID)
    return source.tensor[0][1] * source.wavelet(1 + 0.01 * np.arange(400)) / (2700 * 3000**2 * 1e4 * 0.01)


@pytest.mark.parametrize("net", [0, 0.004, 0.014, -0.014, 5])
def test_slip_that_returns_is_the_integral_of_its_rates(tmp_path, net):
    phase = np.pi * np.minimum(np.arange(400) / 200, 1)
    rates = 15 * np.pi * np.sin(2 * phase) + net * np.sin(phase) ** 2
    wanted = 30 * np.sin(phase) ** 2 + net * (phase - np.sin(2 * phase) / 2) / np.pi
    np.testing.assert_allclose(rupture(tmp_path, net, rates[:201]), wanted, atol=0.02)


def test_a_slip_that_its_rates_belie_is_warned_of(tmp_path):
    with pytest.warns(InputWarning, match="SLIP of 50 cm"):
        assert rupture(tmp_path, 50, np.array([0, 100.0, 0]))[-1] == near(1)
