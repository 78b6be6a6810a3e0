"""Where things are: rasters, stations and fibres as their files place them, and the world turned round."""

import tracemalloc

import numpy as np
import pytest
import rasterio
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import smoskit as sk
from cases import ROCK, WATER, layered, read_positions, uniform
from smoskit.errors import InputWarning, quietly
from smoskit.io.read.resolve import resolve

pytestmark = pytest.mark.filterwarnings("error::smoskit.errors.InputWarning")
UTM = sk.Grid((11, 11, 12), 100, (500_000, 5_000_000, -400))
TIED = sk.Grid((11, 11, 12), 100, (-500, -500, -400), 45.0, 6.0)
LINE = 100.0 * np.arange(-10, 21)
SLOPE = 100 + 0.1 * LINE - 0.02 * LINE[:, None]
"""Heights by row, from north to south, and by column, from west to east."""


def settled(grid, receivers=None, medium=None, **boundary):
    source = sk.Explosion(np.array(grid.end) - 50, sk.Ricker(1))
    receivers = receivers or sk.Receivers([grid.end])
    return resolve(sk.Case(grid, medium or uniform(), source, receivers, sk.Time(1), boundary))


def raster(path, values, crs="EPSG:32632", corner=(500_000, 5_001_000), scale=1, offset=0, **options):
    """The pixel of LINE's zeros is centred on the corner."""
    placing = rasterio.Affine(100, 0, corner[0] - 1050, 0, -100, corner[1] + 1050)
    with rasterio.open(
        path, "w", "GTiff", *values.shape[::-1], 1, crs, placing, values.dtype, **options
    ) as file:
        file.write(values, 1)
        file.scales, file.offsets = [scale], [offset]
    return path


def esri(path, centred):
    west, south = 499_000 - 50 * (not centred), 4_999_000 - 50 * (not centred)
    word = "center" if centred else "corner"
    np.savetxt(
        path,
        SLOPE,
        header=f"ncols 31\nnrows 31\nxll{word} {west}\nyll{word} {south}\ncellsize 100",
        comments="",
    )
    return path


RASTERS = {
    "big-endian": lambda path: raster(path, SLOPE.astype("i2"), endianness="big", compress="lzw"),
    "scale and offset": lambda path: raster(path, (4 * SLOPE - 150).astype("i2"), scale=0.25, offset=37.5),
    "feet": lambda path: raster(path, SLOPE * 3937 / 1200, "EPSG:26911+6360"),
    "depths": lambda path: raster(path, -SLOPE, "EPSG:26911+5715"),
    "ESRI by its corner": lambda path: esri(path.with_suffix(".asc"), False),
    "ESRI by its centre": lambda path: esri(path.with_suffix(".asc"), True),
}


@pytest.mark.parametrize("name", RASTERS)
def test_a_raster_has_the_heights_that_it_states(tmp_path, name):
    found = settled(UTM, topography=RASTERS[name](tmp_path / "a.tif")).boundary.topography
    east, north = UTM.nodes(0)[:, None] - 500_000, UTM.nodes(1) - 5_001_000
    np.testing.assert_allclose(-found, 100 + 0.1 * east + 0.02 * north, atol=1e-3)


def test_web_mercator_is_warned_of_or_projected_anew(tmp_path):
    pytest.importorskip("pyproj")
    path = raster(
        tmp_path / "a.tif", 100 + np.tile(0.1 * LINE, (31, 1)), "EPSG:3857", (0, 8_399_737.9)
    )  # at 60°
    with pytest.warns(InputWarning, match="true metres"):
        settled(UTM.replace(origin=(0, 8_399_000, -400)), topography=path)
    grid = TIED.replace(spacing=(40, 40, 100), origin=(-200, -200, -400), latitude=60, longitude=0)
    assert np.diff(settled(grid, topography=path).boundary.topography) / 40 == pytest.approx(-0.2, rel=0.005)


def test_only_the_window_under_the_grid_is_read(tmp_path):
    path = raster(tmp_path / "a.tif", np.full((4000, 4000), 70, "i2"), tiled=True, compress="deflate")
    settled(UTM, topography=path)
    tracemalloc.start()
    found = settled(UTM, topography=path).boundary.topography
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == pytest.approx(-70) and peak < 4000**2 / 4


def test_on_a_grid_that_is_tied_to_the_map_the_northing_is_x(tmp_path):
    pytest.importorskip("pyproj")
    picture = raster(tmp_path / "a.tif", SLOPE, "+proj=aeqd +lat_0=45 +lon_0=6 +ellps=WGS84", (0, 0))
    for surface in (picture, xr.DataArray(SLOPE, {"northing": -LINE, "easting": LINE}, name="elevation")):
        wanted = 100 + 0.1 * TIED.nodes(1) + 0.02 * TIED.nodes(0)[:, None]
        np.testing.assert_allclose(-settled(TIED, topography=surface).boundary.topography, wanted, atol=1e-3)
    (tmp_path / "a.csv").write_text("easting,northing,z\n-300,200,20\n")
    assert settled(TIED, sk.Receivers(file=tmp_path / "a.csv")).receivers.positions.tolist() == [
        [200, -300, 20]
    ]


@pytest.mark.parametrize(
    ("columns", "z"),
    [("elevation\n45,6,260", -260), ("elevation,depth\n45,6,300,0", -300), ("burial\n45,6,40", -260)],
)
def test_a_station_is_buried_under_its_hill(tmp_path, columns, z):
    pytest.importorskip("pyproj")
    (tmp_path / "a.csv").write_text(f"latitude,longitude,{columns}\n")
    hill = -300 + 1e-4 * np.add.outer(TIED.nodes(0) ** 2, TIED.nodes(1) ** 2)
    found = settled(TIED, sk.Receivers(file=tmp_path / "a.csv"), topography=hill).receivers.positions
    np.testing.assert_allclose(found, [(0, 0, z)], atol=0.01)


def test_stationxml_gives_the_epoch_and_the_channels_own_place_on_the_sea_floor(tmp_path):
    pytest.importorskip("pyproj")
    inventory = pytest.importorskip("obspy.core.inventory")
    channels = [
        inventory.Channel("BHZ", "", 45, 6, -600 - depth, depth, start_date=start, end_date=end)
        for depth, start, end in ((0, "2010-01-01", "2015-01-01"), (50, "2015-01-01", None))
    ]
    network = inventory.Network("XX", [inventory.Station("A", 45.001, 6, -600, channels=channels)])
    inventory.Inventory([network]).write(str(tmp_path / "a.xml"), "STATIONXML")
    for epoch, z in (("2012-01-01T00:00:00", 600), ("2020-01-01T00:00:00", 650)):
        source = sk.Explosion((0, 0, 900), sk.Ricker(1), epoch=epoch)
        receivers = sk.Receivers(file=tmp_path / "a.xml")
        grid, sea = TIED.replace(origin=(-500, -500, 0)), layered({0: WATER, 600: ROCK})
        case = resolve(sk.Case(grid, sea, source, receivers, sk.Time(1), {"free_surface": True}))
        np.testing.assert_allclose(case.receivers.positions, [(0, 0, z)], atol=0.01)


def test_specfems_stations_on_a_small_site_are_metres(tmp_path):
    (tmp_path / "STATIONS").write_text("A XX 10 15 0 0\nB XX 45 50 0 5\n")
    found = settled(sk.Grid((13, 13, 13), 5), sk.Receivers(file=tmp_path / "STATIONS"), free_surface=True)
    assert found.receivers.positions.tolist() == [[10, 15, 0], [45, 50, 5]]


@pytest.mark.parametrize(
    ("speed", "density"),
    [
        (("km per s", 1e3), ("Mg/m3", 1e3)),
        (("km·s⁻¹", 1e3), ("gcm-3", 1e3)),
        (("feet/s", 0.3048), ("lb/ft3", 16.018463)),
    ],
)
def test_layers_have_the_units_of_their_headings(tmp_path, speed, density):
    text = f"top (km),vp ({speed[0]}),rho ({density[0]})\n0,{4500 / speed[1]},{2400 / density[1]}\n"
    (path := tmp_path / "a.csv").write_text(text, encoding="utf-8")
    (layer,) = sk.Medium(layers=path).layers
    assert (layer.vp, layer.rho) == pytest.approx((4500, 2400))
    path.write_text(text.replace(speed[0], "knots"), encoding="utf-8")
    with pytest.warns(InputWarning, match="knots"):
        sk.Medium(layers=path)


def world(folder, latitude, longitude, quarters):
    """Runs one scene, given in degrees, about some place and turned by so many right angles."""
    geod, turn = pytest.importorskip("pyproj").Geod(ellps="WGS84"), 1j**quarters

    def rows(*points):
        ends = (geod.fwd(longitude, latitude, np.angle(turn * at, True), abs(at))[1::-1] for at, _ in points)
        return "latitude,longitude,burial\n" + "".join(
            f"{a!r},{b!r},{z}\n" for (a, b), (_, z) in zip(ends, points, strict=True)
        )

    (folder / "stations.csv").write_text(rows((300 + 100j, 0), (-200 + 350j, 40)))
    (folder / "route.csv").write_text(rows((-300 - 300j, 20), (350 - 100j, 60)))
    across = np.add.outer(1j * TIED.nodes(1), TIED.nodes(0)).T / turn
    ground = -100 + 0.1 * across.real + 2e-4 * across.imag**2
    fault = sk.DoubleCouple((0, 0, 400), 20 + 90 * quarters, 50, 70, sk.Ricker(2), 1)
    array = sk.Array(
        (0, 0, 300), (3, 1), 100, sk.Ricker(2), tilt=30, azimuth=10 + 90 * quarters, amplitude=1e-7
    )
    fibre = sk.Fibre(folder / "route.csv", 150, 100)
    found = []
    for receivers in (sk.Receivers(file=folder / "stations.csv"), sk.Receivers(fibre=fibre)):
        boundary = sk.Boundary(topography=ground, absorbing_cells=10)
        grid = TIED.replace(latitude=latitude, longitude=longitude)
        with quietly():
            found.append(
                sk.run(sk.Case(grid, uniform(), [fault, array], receivers, sk.Time(1.2), boundary)).traces
            )
    return (found[0].vx + 1j * found[0].vy).values / turn, found[0].vz.values, found[1].strain_rate.values


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return world(tmp_path_factory.mktemp("home"), 45.0, 6.0, 0)


@pytest.mark.slow
@settings(max_examples=4)
@given(st.floats(-80, 80), st.floats(-180, 180), st.integers(1, 3))
def test_turning_and_shifting_the_world_changes_no_trace(
    home, tmp_path_factory, latitude, longitude, quarters
):
    for found, wanted in zip(
        world(tmp_path_factory.mktemp("away"), latitude, longitude, quarters), home, strict=True
    ):
        assert np.linalg.norm(found - wanted) < 0.01 * np.linalg.norm(wanted)


@pytest.mark.parametrize("cell", ["0.25 km", "0.25KM", "\uff10\uff0e\uff12\uff15"])
def test_a_cell_may_repeat_its_unit_or_have_wide_digits(tmp_path, cell):
    (path := tmp_path / "a.csv").write_text(f"x (km),z\n{cell},30\n", encoding="utf-8")
    assert read_positions(path, "xz").tolist() == [[250, 30]]
    path.write_text("x (km),z\n250 m,30\n")
    with pytest.raises(sk.InputError, match=r"a\.csv"):
        read_positions(path, "xz")
