"""Surfaces as users have them, the points that are placed by them, and what is written of them."""

import re

import numpy as np
import pytest
import segyio
import tifffile
import xarray as xr
from PIL import Image, TiffImagePlugin

import smoskit as sk
from cases import ROCK, WATER, small, uniform
from smoskit.diagnostics.variants import difference, hilly
from smoskit.io.read.resolve import resolve

GRID = sk.Grid((30, 24), 10, (0, -100))
BLOCK = sk.Grid((12, 9, 24), 10, (500_000, 4_100_000, -100))
X, FINE = GRID.nodes(0), np.sort(np.append(np.random.default_rng(0).uniform(-20, 310, 90), [-25, 315]))
EAST, NORTH = 499_983 + 7.0 * np.arange(22), 4_100_101 - 6.0 * np.arange(21)


def hill(x, y=4_100_000):
    """Its elevation."""
    return 40 + 25 * np.sin((x - np.round(x, -5)) / 70) + 0.1 * (y - 4_100_000)


HILL = -hill(X)
DEM = hill(EAST[None, :], NORTH[:, None])


def ground_of(topography, grid=GRID, **boundary):
    middle = (np.array(grid.end) + grid.origin) / 2 + 50 * np.eye(grid.ndim)[-1]
    source = sk.Explosion(middle, sk.Ricker(8))
    case = sk.Case(
        grid,
        uniform(),
        source,
        sk.Receivers([grid.end]),
        sk.Time(0.3),
        {"topography": topography, **boundary},
    )
    return resolve(case).boundary.topography


def table(path, header, *columns, **options):
    np.savetxt(path, np.column_stack(columns), header=header, comments="", **options)
    return path


def saved(path, values):
    np.save(path, values) if path.suffix == ".npy" else values.to_netcdf(path, engine="h5netcdf")
    return path


def raw(path, values):
    values.astype("f4").tofile(path)
    return path


PROFILES = {
    "nodes": lambda folder: -hill(X),
    "a list of points": lambda folder: np.column_stack([FINE, -hill(FINE)]).tolist(),
    "x and z": lambda folder: {"x": FINE[::-1], "z": hill(FINE)[::-1], "positive": "up"},
    "named columns": lambda folder: {"elevation (km)": hill(FINE) / 1000, "x": FINE},
    "a labelled array": lambda folder: xr.DataArray(
        hill(FINE), {"x": ("x", FINE / 1000, {"units": "km"})}, name="elevation"
    ),
    "two bare columns": lambda folder: table(folder / "a.txt", "", FINE, -hill(FINE)),
    "a comment for a heading": lambda folder: table(
        folder / "a.dat", "# x (m)  depth of the ground (m)", X, -hill(X)
    ),
    "CSV in feet": lambda folder: table(
        folder / "a.csv",
        "Station,Distance [m],Elevation [ft]",
        range(92),
        FINE,
        hill(FINE) / 0.3048,
        delimiter=",",
    ),
    "elevations said twice": lambda folder: {
        "file": table(folder / "a.txt", "x height", FINE, hill(FINE)),
        "positive": "up",
    },
    "one column": lambda folder: table(folder / "a.txt", "elevation", hill(X)),
    "one row": lambda folder: table(folder / "a.txt", "", *-hill(X)),
    "npy": lambda folder: sk.ModelFile(saved(folder / "a.npy", hill(X) / 1000), scale=-1000),
    "raw": lambda folder: {"file": raw(folder / "a.bin", hill(X)), "positive": "up"},
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PROFILES)
def test_a_profile_in_any_form(tmp_path, name):
    np.testing.assert_allclose(ground_of(PROFILES[name](tmp_path)), -hill(X), atol=0.01)


def geotiff(path, values=DEM, model=1, point=False, gaps=None, pillow=False):
    shift = 0 if point else 0.5
    tags = {
        33550: (12, (7.0, 6.0, 0.0)),
        33922: (12, (0.0, 0.0, 0.0, EAST[0] - 7 * shift, NORTH[0] + 6 * shift, 0.0)),
        34735: (3, (1, 1, 0, 2, 1024, 0, 1, model, 1025, 0, 1, 1 + point)),
    } | ({42113: (2, gaps)} if gaps else {})
    if pillow:
        directory = TiffImagePlugin.ImageFileDirectory_v2()
        for code, (kind, value) in tags.items():
            directory[code], directory.tagtype[code] = value, kind
        Image.fromarray(values.astype("f4")).save(path, tiffinfo=directory, compression="tiff_lzw")
    else:
        tifffile.imwrite(
            path,
            values,
            extratags=[(code, kind, len(value) * (kind != 2), value) for code, (kind, value) in tags.items()],
        )
    return path


def scattered():
    x, y = np.random.default_rng(1).uniform([EAST[0], NORTH[-1]], [EAST[-1], NORTH[0]], (900, 2)).T
    return np.column_stack([x, y, -hill(x, y)])


ON_NODES = -hill(BLOCK.nodes(0)[:, None], BLOCK.nodes(1))
MAPS = {
    "nodes": lambda folder: ON_NODES,
    "turned": lambda folder: {"file": saved(folder / "a.npy", ON_NODES.T), "axes": "yx"},
    "raw and turned": lambda folder: {"file": raw(folder / "a.bin", ON_NODES.T), "axes": "yx"},
    "a matrix as text": lambda folder: table(folder / "a.txt", "", *ON_NODES.T),
    "NetCDF": lambda folder: saved(
        folder / "a.nc",
        xr.DataArray(DEM, {"y": NORTH, "x": EAST}, name="dem", attrs={"standard_name": "surface_altitude"}),
    ),
    "easting and northing": lambda folder: xr.DataArray(-DEM, {"northing": NORTH, "easting": EAST}),
    "GeoTIFF": lambda folder: geotiff(folder / "a.tif"),
    "GeoTIFF of points, with LZW": lambda folder: geotiff(folder / "a.tiff", point=True, pillow=True),
    "GeoTIFF with a gap elsewhere": lambda folder: geotiff(
        folder / "a.tif", np.where(EAST[-2] < EAST, -1e4, DEM), gaps="-10000"
    ),
    "x, y and z": lambda folder: table(
        folder / "a.xyz", "", *(each.ravel() for each in (*np.meshgrid(EAST, NORTH), -DEM))
    ),
    "scattered": lambda folder: scattered(),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", MAPS)
def test_a_map_in_any_form(tmp_path, name):
    np.testing.assert_allclose(ground_of(MAPS[name](tmp_path), BLOCK), ON_NODES, atol=0.03)


def test_a_geotiff_serves_a_grid_whose_x_is_north(tmp_path):
    turned = sk.Grid((9, 12, 24), 10, (4_100_000, 500_000, -100))
    np.testing.assert_allclose(ground_of(geotiff(tmp_path / "a.tif"), turned), ON_NODES.T, atol=0.01)


def test_a_few_points_do_not_overshoot():
    heights = ground_of([[0, 0], [100, 0], [160, -40], [290, -40]])
    assert not heights[:11].any() and (heights[16:] == -40).all() and (np.diff(heights) <= 0).all()


def test_smoothing_keeps_a_plane_and_steps_recover_a_hill():
    np.testing.assert_allclose(ground_of(sk.Surface(0.2 * X - 60, smoothing=50)), 0.2 * X - 60, atol=1e-9)
    stairs = -10 * np.round(hill(X) / 10)
    assert np.std(ground_of(sk.Surface(stairs, smoothing="steps")) + hill(X)) < 0.75 * np.std(
        stairs + hill(X)
    )


def hills(topography=HILL, **changes):
    tables = {
        "grid": GRID,
        "boundary": {"topography": topography},
        "sources": sk.Force((103, 66), (0, 1), sk.Ricker(8)),
    }
    return small(**tables | {"receivers": sk.Receivers([(250, 30)])} | changes)


def sea(floor, sea_floor, **changes):
    wet = GRID.nodes(1) < floor[:, None]
    medium = sk.Medium(vp=np.where(wet, 1500, 3000), vs=np.where(wet, 0, 1700), rho=2000, sea_floor=sea_floor)
    return hills(**{"medium": medium, "boundary": {"free_surface": True}} | changes)


def stack(*layers):
    return sk.Medium(layers=[sk.Layer(top, **each) for top, each in layers], reference_frequency=10)


REFUSALS = [
    (lambda folder: hills(np.zeros(29)), r"boundary.topography: has the shape \(29,\).*\(30,\)"),
    (lambda folder: hills(hill(X) + 100), r"boundary.topography: is 165 at x = 110 m, outside the grid"),
    (
        lambda folder: hills(
            hill(X) + 30,
            grid=sk.Grid((30, 11), 10, (0, -100)),
            sources=sk.Explosion((9, 0), sk.Ricker(8)),
            receivers=sk.Receivers([(0, 0)]),
        ),
        'positive = "up"',
    ),
    (lambda folder: hills(np.where(X == 50, np.nan, 0)), r"topography: is NaN at cell \[5\]"),
    (
        lambda folder: hills(-60.0 * (X > 145)),
        r"slope of 81° at x = 140 m, and the limit is 60°.*smoothing = \d+",
    ),
    (lambda folder: hills(-6 * (-1.0) ** np.arange(30)), "too rough for the grid at x = 10 m.*smoothing"),
    (
        lambda folder: hills({"x": [0, 200], "z": [0, 10]}),
        "has x from 0 to 200 m, but the grid's runs from 0 to 290",
    ),
    (lambda folder: hills([[0, 0], [99, 0], [99, 20], [300, 20]]), "two heights at x = 99 m"),
    (lambda folder: hills({"x": X, "z": np.where(X == 50, -9999, 0)}), "no height at x = 50 m"),
    (lambda folder: hills({"file": "a.txt", "smoothing": "much"}), "topography.smoothing"),
    (lambda folder: hills(folder / "absent.tif"), "topography: .*absent.tif: does not exist"),
    (lambda folder: hills(geotiff(folder / "a.tif")), "needs a profile of x and z"),
    (lambda folder: ground_of(geotiff(folder / "a.tif", model=2), BLOCK), "latitude and longitude"),
    (lambda folder: ground_of(raw(folder / "a.tif", DEM), BLOCK), "not a readable TIFF"),
    (
        lambda folder: ground_of(geotiff(folder / "a.tif", np.where(DEM > 60, 0, DEM), gaps="0"), BLOCK),
        "no height at",
    ),
    (lambda folder: ground_of(xr.DataArray(DEM, {"lat": NORTH, "lon": EAST}), BLOCK), "as angles"),
    (lambda folder: ground_of(ON_NODES.T, BLOCK), "transposed"),
    (lambda folder: ground_of(0.0, free_surface=False), "boundary.free_surface: is false"),
    (lambda folder: ground_of(0.0, sk.Grid(30, 10)), "one axis"),
    (lambda folder: hills(solver={"derivative": "spectral"}), "finite-difference"),
    (lambda folder: sea(hill(X), "auto", boundary={"kind": "periodic"}), "a periodic depth"),
    (
        lambda folder: hills(receivers=sk.Receivers([(0, 0), (110, -90)])),
        r'positions\[1\].* 25 m above the ground.*datum = "surface"',
    ),
    (
        lambda folder: hills(receivers=sk.Receivers([(0, 500)], datum="surface")),
        r"positions\[0\].*outside the grid",
    ),
    (lambda folder: hills(receivers=sk.Receivers([(0, 0)], datum="sea_floor")), "receivers.datum.*no fluid"),
    (lambda folder: hills(receivers=sk.Receivers([(0, 0)], datum="ground")), "datum: 'ground' is not known"),
    (
        lambda folder: sea(hill(X), None, receivers=sk.Receivers([(0, 0)], datum="sea_floor")),
        'medium.sea_floor, such as "auto"',
    ),
    (lambda folder: sea(hill(X), hill(X) + 45), "medium.sea_floor: is .* the fluid of the model .* ends at"),
    (lambda folder: sea(0 * X - 200, "auto"), "no fluid"),
    (lambda folder: stack((0, WATER), (50, ROCK)).replace(sea_floor="auto"), "sea_floor: is for a gridded"),
    (
        lambda folder: hills(medium=stack((-100, WATER), (hill(X), ROCK), (-hill(X), ROCK))),
        r"layers\[2\].top: is nowhere deeper",
    ),
]


@pytest.mark.parametrize(("make", "message"), REFUSALS, ids=[message[:30] for _, message in REFUSALS])
def test_bad_ground_is_refused(tmp_path, make, message):
    with pytest.raises(sk.InputError, match=message):
        sk.check(make(tmp_path))


def test_the_smoothing_that_is_offered_cures():
    stairs = -20 * np.round(hill(X) / 20)
    with pytest.raises(sk.InputError) as refusal:
        sk.check(hills(stairs))
    length = float(str(refusal.value).split("smoothing = ")[1].split()[0])
    with np.testing.assert_no_warnings():
        assert sk.check(hills(sk.Surface(stairs, smoothing=length))).steepest_slope < 45


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hills(-10 * np.round(hill(X) / 10)), "topography: is rough for the grid at x = .*smoothing"),
        (lambda: sea(hill(X), None), 'staircase.*sea_floor = "auto"'),
        (lambda: sea(hill(X), None, boundary={"topography": -hill(X)}), 'staircase.*sea_floor = "auto"'),
        (lambda: sea(0.6 * X, 0.6 * X), "sea_floor: leaves the grid at x = 290 m.*staircase"),
        (lambda: hills(medium=stack((-100, ROCK | {"vs": 1100}), (-50, ROCK))), "comes within .* averaged"),
        (
            lambda: sea(hill(X), "auto", sources=sk.Moment((110, 40), [[0, 1], [1, 0]], sk.Ricker(5))),
            "shears the water",
        ),
    ],
)
def test_what_the_rows_cannot_follow_is_warned_of(make, message):
    with pytest.warns(sk.InputWarning) as caught:
        sk.check(make())
    assert any(re.search(message, str(each.message)) for each in caught)


def test_a_line_of_shots_keeps_its_depth_below_the_ground():
    source = sk.Force((20, 5), (0, 1), sk.Ricker(8), datum="surface")
    receivers = sk.Receivers.line((90, 0), (130, 0), 5, datum="surface")
    case = resolve(hills(sources=source, receivers=receivers, shot_line=sk.ShotLine((50, 0), 3, True)))
    for number, ((source,), receivers) in enumerate(case.firings):
        np.testing.assert_allclose(source.position, (20 + 50 * number, 5 - hill(20 + 50 * number)))
        np.testing.assert_allclose(receivers.positions[:, 1], -hill(receivers.positions[:, 0]))


@pytest.mark.filterwarnings("ignore::smoskit.errors.InputWarning")
def test_output_has_true_depths_elevations_water_depth_and_the_outlines(tmp_path):
    floor = 60 + 0.1 * X
    case = hills(
        medium=stack((-100, WATER), (floor, ROCK)),
        sources=sk.Explosion((110, 7), sk.Ricker(8), datum="surface"),
        receivers=sk.Receivers([(0, 0), (200, -15)], datum="sea_floor"),
        snapshots={"times": [0.2, 0.3], "record": "vz"},
        output={"formats": "segy"},
    )
    result = sk.run(case, out=tmp_path)
    np.testing.assert_allclose(result.traces.z, [60, 65])
    with segyio.open(tmp_path / "traces_vz.sgy", ignore_geometry=True) as file:
        header, key = file.header[1], segyio.TraceField
        names = (
            key.SourceSurfaceElevation,
            key.SourceDepth,
            key.ReceiverGroupElevation,
            key.SourceWaterDepth,
            key.GroupWaterDepth,
        )
        found = [header[name] / -header[key.ElevationScalar] for name in names]
    np.testing.assert_allclose(found, [hill(110), 7, -65, 71 + hill(110), 80 + hill(200)], atol=1e-3)
    lines = sk.plot.snapshots(result).axes[0].lines
    np.testing.assert_allclose([line.get_ydata() for line in lines], [floor, -hill(X)])
    assert len(sk.plot.save_all(result, tmp_path)) == 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::smoskit.errors.InputWarning")
def test_a_run_on_uneven_ground_resumes_bit_for_bit(tmp_path, monkeypatch, thin_sponges):
    def stop(job):
        if job.progress.steps > 8:
            raise sk.RunError

    case = hilly(2, "sea", steps=30)
    with monkeypatch.context() as patch, pytest.raises(sk.RunError):
        patch.setattr("smoskit.engine.job.Job.stop_if_asked", stop)
        sk.run(case, out=tmp_path, checkpoint_every=1e-9)
    assert difference(sk.run(case, out=tmp_path, resume=True), sk.run(case)) == 0
