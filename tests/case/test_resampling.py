"""Models that are cropped, resampled and smoothed onto the grid."""

import numpy as np
import pytest
import xarray as xr

import smoskit as sk
from cases import small
from smoskit.io.read.resolve import resolve

pytestmark = pytest.mark.filterwarnings("error::smoskit.errors.InputWarning")
GRID = small().grid
X, Z = np.meshgrid(GRID.nodes(0), GRID.nodes(1), indexing="ij")


def slope(x, z):
    """Its slowness is linear, so any even mean keeps it."""
    return 1 / (4e-4 - 1e-7 * x - 3e-7 * z)


def labelled(function, spacing, start=-60):
    x, z = (
        xr.DataArray(line := np.arange(start, end, spacing), {name: line})
        for name, end in (("x", 400), ("z", 330))
    )
    return function(x, z).transpose("x", "z")


def medium_of(boundary=None, **keys):
    return resolve(small(medium=sk.Medium(**{"rho": 2000} | keys), boundary=boundary or {})).medium


@pytest.mark.parametrize("spacing", [2.5, 10, 30])
def test_every_way_to_state_a_grid_gives_the_same_model(tmp_path, spacing):
    model = labelled(slope, spacing)
    model.to_dataset(name="vp").to_netcdf(tmp_path / "m.nc")
    model.values.astype("<f4").tofile(tmp_path / "m.bin")
    np.save(tmp_path / "m.npy", model.values.T)
    own = {"spacing": spacing, "origin": -60}
    for vp in (
        model,
        tmp_path / "m.nc",
        {"file": tmp_path / "m.bin", "shape": model.shape, **own},
        {"file": tmp_path / "m.npy", "axes": "zx", **own},
    ):
        np.testing.assert_allclose(medium_of(vp=vp).vp, slope(X, Z), rtol=1e-6)
    np.testing.assert_allclose(sk.read_model(tmp_path / "m.nc", GRID), slope(X, Z), rtol=5e-4)


def test_thin_layers_keep_their_travel_time_and_do_not_alias():
    model = labelled(lambda x, z: 0 * x + xr.where(z % 5 == 0, 2000.0, 4000.0), 2.5)
    np.testing.assert_allclose(medium_of(vp=model).vp, 2 / (1 / 2000 + 1 / 4000))


def test_water_and_rock_are_never_mixed():
    def layers(above, below):
        return labelled(lambda x, z: xr.where(z < 80 + 0.1 * x, above, below), 4)

    medium = medium_of(vp=layers(1500.0, 3000.0), vs=layers(0.0, 1600.0), smoothing=30)
    assert set(zip(medium.vp.round().flat, medium.vs.round().flat, strict=True)) == {(1500, 0), (3000, 1600)}
    assert (np.abs(Z - 80 - 0.1 * X)[(medium.vs == 0) != (Z < 80 + 0.1 * X)] < 4).all()


def test_smoothing_is_a_gaussian_that_ignores_the_air():
    wave = np.cos(2 * np.pi * X / 80)
    smooth = medium_of(vp=3000, rho=2000 + 100 * wave, smoothing=(15, 0)).rho
    np.testing.assert_allclose(
        smooth[7:-7], (2000 + 100 * wave * np.exp(-0.5 * (2 * np.pi * 15 / 80) ** 2))[7:-7], atol=0.05
    )
    ground = 5 + 0.08 * GRID.nodes(0)
    for air in (340, np.nan):
        vp = np.where(ground[:, None] > Z, air, 3000)
        np.testing.assert_allclose(medium_of({"topography": ground}, vp=vp, smoothing=40).vp, 3000)


def test_a_model_that_does_not_cover_the_grid_or_has_no_spacing_is_refused(tmp_path):
    with pytest.raises(sk.InputError, match="vp: has x from 50"):
        medium_of(vp=labelled(slope, 5, start=50))
    np.save(tmp_path / "m.npy", np.full((90, 80), 3000.0))
    for keys in ({}, {"resample": True}):
        with pytest.raises(sk.InputError, match="`spacing`"):
            medium_of(vp=sk.ModelFile(tmp_path / "m.npy", **keys))


def test_a_file_of_the_grids_shape_is_stretched_unless_it_asks(tmp_path):
    xr.Dataset({"vp": (("x", "z"), slope(2 * X, 2 * Z))}, {"x": 2 * X[:, 0], "z": 2 * Z[0]}).to_netcdf(
        tmp_path / "m.nc"
    )
    with pytest.warns(sk.InputWarning, match="resample = true"):
        medium_of(vp=tmp_path / "m.nc")
    np.testing.assert_allclose(medium_of(vp=sk.ModelFile(tmp_path / "m.nc", resample=True)).vp, slope(X, Z))
