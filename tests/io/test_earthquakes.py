"""Faults, catalogues and stations on the map; and seismograms as seismologists keep them."""

import numpy as np
import pytest

import smoskit as sk
from cases import ROCK, near, small, uniform
from smoskit.backends.machine import Machine
from smoskit.diagnostics.verify import misfit
from smoskit.engine.prepare import prepare
from smoskit.errors import quietly
from smoskit.inversion.observed import observed_traces
from smoskit.io.read.resolve import resolve

obspy = pytest.importorskip("obspy")
pytest.importorskip("pyproj")
pytestmark = pytest.mark.filterwarnings("error::smoskit.errors.InputWarning")
GRID = sk.Grid((31, 31, 21), 400, (-6000, -6000, 0), 46.0, 7.0)
CMT = """\
 PDEW2020  2 29 23 59 58.50  46.0100    7.0100  10.0 5.0 5.1 SOMEWHERE
event name:     202002292359A
time shift:      3.0000
half duration:   1.0000
latitude:       46.0000
longitude:       7.0000
depth:           4.0000
Mrr:       1.000000e+23
Mtt:       2.000000e+23
Mpp:      -3.000000e+23
Mrt:       4.000000e+23
Mrp:       5.000000e+23
Mtp:       6.000000e+23
"""
TENSOR = 1e16 * np.array([[2, -6, 4], [-6, -3, -5], [4, -5, 1]])
STATIONS = "AAA CH 46.03 7.0 800 0\n007 CH 46.0 7.05 600 150\nAAA Z3 45.97 6.96 0 0\n"
NORTH, EAST = 111_151.4, 77_463.3
"""Metres a degree at 46° on WGS 84."""


def saved(tmp_path, name, text):
    (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path / name


def test_a_double_couple_is_that_of_aki_and_richards():
    strike, dip, rake = np.radians([37, 62, -115])
    sin, cos = np.sin, np.cos
    box = [  # their box 4.4
        -(sin(dip) * cos(rake) * sin(2 * strike) + sin(2 * dip) * sin(rake) * sin(strike) ** 2),
        sin(dip) * cos(rake) * sin(2 * strike) - sin(2 * dip) * sin(rake) * cos(strike) ** 2,
        sin(2 * dip) * sin(rake),
        sin(dip) * cos(rake) * cos(2 * strike) + sin(2 * dip) * sin(rake) * sin(2 * strike) / 2,
        -(cos(dip) * cos(rake) * cos(strike) + cos(2 * dip) * sin(rake) * sin(strike)),
        -(cos(dip) * cos(rake) * sin(strike) - cos(2 * dip) * sin(rake) * cos(strike)),
    ]
    source = sk.DoubleCouple((0, 0, 0), 37, 62, -115, sk.Step(1), magnitude=5)
    np.testing.assert_allclose(
        source.tensor, 10**16.6 * np.array(sk.Moment((0, 0, 0), box, sk.Step(1)).tensor)
    )
    np.testing.assert_allclose(
        sk.DoubleCouple((0, 0), 90, 45, 90, sk.Step(1), 2).tensor, [[-2, 0], [0, 2]], atol=1e-12
    )
    with pytest.raises(sk.InputError, match="3-D grid"):
        sk.DoubleCouple((0, 0), 37, 62, -115, sk.Step(1), 1)
    with pytest.raises(sk.InputError, match="either"):
        source.replace(moment=1)


@pytest.mark.parametrize(
    "text",
    [
        CMT,
        CMT.replace("e+", "d").replace("latitude", "latorUTM").replace("\n", "\r\n"),
        f"\ufeff\n{CMT.upper()}\n",
    ],
)
def test_a_cmtsolution_gives_its_tensor_and_its_time(tmp_path, text):
    (source,) = sk.read_sources(saved(tmp_path, "CMTSOLUTION", text), GRID)
    np.testing.assert_allclose(source.tensor, TENSOR)
    assert source.position == (0, 0, 4000) and source.epoch == "2020-02-29T23:59:58.500000"
    np.testing.assert_allclose(
        source.wavelet([0, 3, 3 + 1 / 1.628, 9]), [0, 0.5, (1 + 0.84270079) / 2, 1], atol=1e-7
    )


def test_an_early_centroid_moves_the_start_and_keeps_the_true_time(tmp_path):
    (source,) = sk.read_sources(saved(tmp_path, "a", CMT.replace("3.0000\n", "0\n")), GRID)
    assert source.wavelet.delay == 2 and source.epoch == "2020-02-29T23:59:56.500000"


def test_quakeml_agrees_with_the_cmtsolution_that_obspy_makes_it_from(tmp_path):
    catalogue = obspy.read_events(str(saved(tmp_path, "CMTSOLUTION", CMT)))
    catalogue.write(str(tmp_path / "event[1].xml"), "QUAKEML")
    (source,), (wanted,) = (
        sk.read_sources(tmp_path / name, GRID) for name in ("event[1].xml", "CMTSOLUTION")
    )
    np.testing.assert_allclose(source.tensor, TENSOR)
    assert (source.position, source.wavelet, source.epoch) == (wanted.position, wanted.wavelet, wanted.epoch)
    mechanism, plane = catalogue[0].focal_mechanisms[0], obspy.core.event.NodalPlane(strike=0, dip=90, rake=0)
    mechanism.moment_tensor.tensor, mechanism.moment_tensor.scalar_moment = None, 5e15
    mechanism.nodal_planes = obspy.core.event.NodalPlanes(nodal_plane_1=plane)
    catalogue.write(str(tmp_path / "plane.xml"), "QUAKEML")
    assert sk.read_sources(tmp_path / "plane.xml", GRID)[0].tensor[0] == (0, 5e15, 0)


def srf(version="2.0", count=2):
    medium = " 2.0e5 2.5" * (version == "2.0")
    points = "".join(
        f"7.0 {46 + 1e-5 * n} 3.0 0 90 1e8 {1 + 0.5 * (n % 2)} 0.1{medium}\n 0 10.0 4 0.0 0 0.0 0\n 0 60 "
        "40\n 0\n"
        for n in range(count)
    )
    silent = f"7.0 46.0 3.1 0 90 1e8 1.0 0.1{medium}\n 0 0.0 0 0.0 0 0.0 0\n"
    return (
        f"{version}\n# a note\nPLANE 1\n7 46 2 1 1 1\n0 90 1 0 1\nPOINTS {count}\n{points}POINTS 1\n{silent}"
    )


def test_a_rupture_has_the_moment_of_its_slip_and_the_history_of_its_rates(tmp_path):
    sources = sk.read_sources(saved(tmp_path, "a.srf", srf()), GRID)
    assert len(sources) == 2 and sources[1].position == pytest.approx((NORTH * 1e-5, 0, 3000), abs=1e-3)
    assert sources[0].tensor[0][1] == near(2500 * 2000**2 * 1e4 * 0.1)
    times = np.linspace(0, 3, 3001)
    history = sources[1].wavelet(times)
    assert history[0] == 0 and history[-1] == 1 and (np.diff(history) >= -1e-15).all()
    assert np.trapezoid(1 - history, times) == near(1.5 + 0.6 * 0.1 + 0.4 * 0.2, 1e-4)
    old = saved(tmp_path, "old.srf", srf("1.0"))
    assert sk.read_sources(old, GRID, uniform())[0].tensor[0][1] == near(ROCK["rho"] * ROCK["vs"] ** 2 * 1e3)
    with pytest.raises(sk.InputError, match="`medium`"):
        sk.read_sources(old, GRID)


@pytest.mark.slow
def test_thousands_of_points_give_the_sum_of_their_waves(run, tmp_path):
    source = {"file": saved(tmp_path, "a.srf", srf(count=2000)), "smoothing": 0.4}
    case = sk.Case(
        GRID, uniform(reference_frequency=1), source, sk.Receivers([(4000, 3000, 6000)]), sk.Time(7, 0.1)
    )
    points = resolve(case).sources
    few = [points[n].replace(amplitude=100) for first in range(100, 2000, 200) for n in (first - 1, first)]
    assert len(points) == 2000
    assert misfit(run(case).traces, sk.exact(case.replace(sources=few)), case.recorded) < 0.01


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a", CMT.replace("Mtp:       6.000000e+23\n", ""), "has no mtp"),
        ("a", CMT.replace("4.0000\n", "4 km\n"), "line 7"),
        ("a", CMT + "Mrr: 1\n", "line 14"),
        ("a", CMT.replace("46.0000", "146"), "swapped"),
        ("a", CMT.replace(" 29 ", " 31 "), "no valid date"),
        ("a", "", "no event"),
        ("a.srf", srf()[:-30], "cut short"),
        ("a.srf", srf().replace("POINTS 2", "POINTS 999999999999"), "cut short"),
        ("a.srf", srf().replace("POINTS 2", "POINTS 1"), "more numbers"),
        ("a.srf", srf("3.0"), "version"),
        ("a.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a/>', "DOCTYPE"),
        ("a.xml", "<a>", "not QuakeML"),
    ],
    ids=range(12),
)
def test_damaged_source_files_are_refused(tmp_path, name, text, message):
    with pytest.raises(sk.InputError, match=message):
        sk.read_sources(saved(tmp_path, name, text), GRID)


@pytest.mark.parametrize(
    "read",
    [
        lambda path: sk.read_sources(path, GRID),
        lambda path: sk.check(small(receivers={"file": path})),
        lambda path: sk.Medium(layers=path),
    ],
)
def test_oversized_files_are_refused_unread(tmp_path, read):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(2**32)
    with pytest.raises(sk.InputError, match="limit"):
        read(tmp_path / "big")


def test_degrees_need_a_grid_on_the_map_and_a_far_tensor_is_turned_with_north(tmp_path):
    path = saved(tmp_path, "a", CMT)
    with pytest.raises(sk.InputError, match=r"grid\.latitude"):
        sk.read_sources(path, GRID.replace(latitude=None, longitude=None))
    (far,) = sk.read_sources(path, GRID.replace(longitude=5))
    angle = -np.radians(2 * np.sin(np.radians(46)))  # the meridians converge
    turned = (far.tensor[0][2] + 1j * far.tensor[1][2]) / (TENSOR[0, 2] + 1j * TENSOR[1, 2])
    assert turned == pytest.approx(np.exp(1j * angle), abs=1e-5) and far.position[1] == near(2 * EAST, 1e-3)


def quake(tmp_path, **changes):
    tables = {
        "sources": saved(tmp_path, "CMTSOLUTION", CMT),
        "receivers": {"file": saved(tmp_path, "STATIONS", STATIONS)},
        "time": sk.Time(9, 0.05),
        "boundary": {"free_surface": True},
    }
    return sk.Case(GRID, uniform(reference_frequency=1), **tables | changes)


def test_stations_come_from_specfem_stationxml_and_tables_alike(tmp_path):
    from obspy.core.inventory import Channel, Inventory, Network, Station

    def station(name, _, latitude, longitude, height, depth):
        return Station(
            name, latitude, longitude, height, [Channel("BHZ", "", latitude, longitude, height, depth)]
        )

    rows = [line.split() for line in STATIONS.splitlines()]
    networks = [Network(code, [station(*row) for row in rows if row[1] == code]) for code in ("CH", "Z3")]
    Inventory(networks).write(str(tmp_path / "s.xml"), "STATIONXML")
    saved(tmp_path, "s.csv", "station,network,lat,lon,elevation,depth\n" + STATIONS.replace(" ", ","))
    for name in ("STATIONS", "s.xml", "s.csv"):
        found = resolve(quake(tmp_path, receivers={"file": tmp_path / name})).receivers
        assert found.names == ("CH.AAA", "007", "Z3.AAA") and found.networks == ("CH", "CH", "Z3")
        wanted = [(0.03 * NORTH, 0, 0), (0, 0.05 * EAST, 150), (-0.03 * NORTH, -0.04 * EAST, 0)]
        np.testing.assert_allclose(found.positions, wanted, atol=2)
    high = saved(tmp_path, "high.csv", "name;Longitude;Latitude;Elevation (m)\nTop;7,0;46,03;812\n")
    found = resolve(quake(tmp_path, receivers={"file": high})).receivers
    assert found.names == ("Top",) and found.positions[0] == pytest.approx((0.03 * NORTH, 0, 0), abs=0.1)


def test_layers_come_from_a_table(tmp_path):
    path = saved(
        tmp_path,
        "crust.csv",
        "thickness (km),Vp (km/s),Vs (km/s),density (g/cm3),Qp,Qs\n1,4,2,2.6,80,40\n0,6,3.4,2.7,200,100\n",
    )
    wanted = [sk.Layer(0, 4000, 2000, 2600, 80, 40), sk.Layer(1000, 6000, 3400, 2700, 200, 100)]
    assert sk.Medium(layers=path, reference_frequency=1) == sk.Medium(layers=wanted, reference_frequency=1)
    with pytest.raises(sk.InputError, match="only numbers under 'vs'"):
        sk.Medium(layers=saved(tmp_path, "a.csv", "top,vp,vs,rho\n0,4000,2 km/s,2600\n9,6000,3 km/s,2700\n"))


@pytest.fixture(scope="module")
def shaken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quake")
    case = quake(
        folder, output={"formats": ["mseed", "sac"]}, maps=sk.Maps(["pgv", "pga", "pgd_z"], stride=5)
    )
    places = [(4000, -2000, 0), (-2000, 4000, 0), (0, 6000, 100)]
    case = case.replace(
        receivers=sk.Receivers(places, ["vx", "vy", "vz", "ax", "ay", "uz"], names=["A", "../b", "$c$"])
    )
    with quietly():
        return case, sk.run(case, out=folder / "out")


def test_a_stream_has_true_times_and_points_north_east_and_up(shaken):
    _, result = shaken
    stream, traces = result.to_obspy().select(station="$c$", channel="BH?"), result.traces.isel(receiver=2)
    assert (
        stream[0].stats.starttime == obspy.UTCDateTime(2020, 2, 29, 23, 59, 58.5)
        and stream[0].stats.delta == 0.05
    )
    north, east, up = (stream.select(component=each)[0].data for each in "NEZ")
    turn = np.exp(1j * np.radians(6000 / EAST * np.sin(np.radians(46))))
    np.testing.assert_allclose(
        north + 1j * east, (traces.vx + 1j * traces.vy) * turn, atol=1e-6 * np.abs(north).max()
    )
    np.testing.assert_array_equal(up, -traces.vz)
    ours = result.rotated().isel(receiver=2)
    stream.rotate("NE->RT")
    for way, wanted in (("R", traces.vy), ("T", -traces.vx)):
        for found in (stream.select(component=way)[0].data, ours[f"v{way.lower()}"]):
            np.testing.assert_allclose(found, wanted, atol=1e-9 * np.abs(north).max())


def test_miniseed_and_sac_hold_the_stream_and_serve_as_observed(shaken):
    case, result = shaken
    assert len(list(result.folder.rglob("*.sac"))) == len(list((result.folder / "sac").iterdir())) == 18
    stored = [obspy.read(str(result.folder / name)) for name in ("traces.mseed", "sac/*")]
    for trace in result.to_obspy():
        for (found,) in ([each for each in stream if each.id == trace.id] for stream in stored):
            assert found.stats.starttime == trace.stats.starttime
            np.testing.assert_allclose(found.data, trace.data, rtol=1e-6, atol=1e-30)
    header = stored[1].select(station="$c$")[0].stats.sac
    assert (header.stlo, header.evdp, header.az) == pytest.approx((7 + 6000 / EAST, 4, 90), abs=1e-4)
    stored[0].sort(["station"], reverse=True).trim(stored[0][0].stats.starttime - 2, pad=True, fill_value=0.0)
    stored[0].write(str(result.folder.parent / "real.mseed"), "MSEED")
    (observed,) = observed_traces(
        prepare(case, Machine(), None, False)[0], result.folder.parent / "real.mseed", False
    )
    for name, values in observed.items():
        np.testing.assert_allclose(values, result.traces[name], atol=1e-9 * np.abs(values).max())


def test_maps_hold_the_peaks_of_the_traces(shaken):
    traces = shaken[1].traces.isel(receiver=[0, 1])
    here = shaken[1].maps.sel(x=traces.x, y=traces.y)
    for name, sizes in (
        ("pgv", np.hypot(traces.vx, traces.vy)),
        ("pga", np.hypot(traces.ax, traces.ay)),
        ("pgd_z", np.abs(traces.uz)),
    ):
        np.testing.assert_allclose(here[name], sizes.max("time"), rtol=0.005)


@pytest.mark.parametrize(
    ("names", "message"), [(["LONGER", "B"], "up to 5"), (["Å", "B"], "ASCII"), (["A", "A"], "twice")]
)
def test_names_that_miniseed_cannot_hold_are_refused_before_the_run(tmp_path, names, message):
    receivers = small().receivers.replace(names=names)
    with pytest.raises(sk.InputError, match=message):
        sk.run(small(receivers=receivers, output={"formats": "mseed"}), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_exports_are_protected_and_a_new_result_leaves_none_of_the_old(tmp_path):
    survey = small(
        shot_line={"shift": (10, 0), "count": 2}, output={"formats": ["mseed", "sac"]}, maps=sk.Maps("pgv")
    )
    assert sk.run(survey, out=tmp_path).maps.pgv.dims == ("shot", "x")
    assert {each.name for each in tmp_path.iterdir()} == {
        "traces.nc",
        "maps.nc",
        "sac",
        "traces_shot0.mseed",
        "traces_shot1.mseed",
    }
    (tmp_path / "sac/mine.sac").write_text("mine")
    assert sk.run(small(), out=tmp_path, overwrite=True).maps is None
    assert {each.name for each in tmp_path.rglob("*")} == {"traces.nc", "sac", "mine.sac"}
    (tmp_path / "traces.nc").unlink()
    with pytest.raises(sk.InputError, match="holds sac"):
        sk.run(survey, out=tmp_path)


@pytest.mark.slow
def test_sac_has_the_origin_time_of_an_event_whose_run_starts_before_it(tmp_path, inexact):
    source = saved(tmp_path, "early", CMT.replace("3.0000", "0.0000"))
    trace = sk.run(quake(tmp_path, sources=source, time=sk.Time(4, 0.05))).to_obspy()[0]
    assert trace.stats.sac.o > 1
    assert trace.stats.starttime + trace.stats.sac.o == obspy.UTCDateTime("2020-02-29T23:59:58.5")
