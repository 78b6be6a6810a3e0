"""Runs that need the outside model, or the recomputed table of the paper."""

import csv

import numpy as np
import pytest

import smoskit as sk
from smoskit.backends.machine import Machine
from smoskit.diagnostics.paper import line


@pytest.mark.filterwarnings("ignore::smoskit.errors.InputWarning")
def test_the_foothills_run_with_their_own_relief(shared):
    """Its heights are a staircase with cliffs. The first wave runs along the ground at about the rock's
    speed."""
    folder, grid = shared / "data/models/foothills", sk.Grid((801, 321), 25)
    vp = sk.read_model(folder / "vp.f32", grid)
    case = sk.Case(
        grid,
        sk.Medium(vp=vp, rho=310 * vp**0.25),
        sk.Explosion((9000, 200), sk.Ricker(5), datum="surface"),
        sk.Receivers([(12_000, 100)], "pressure", datum="surface"),
        sk.Time(1.5),
        {"topography": folder / "topography.txt"},
    )
    with pytest.raises(sk.InputError, match="smoothing = 75"):
        sk.check(case)
    smooth = case.replace(boundary={"topography": sk.Surface(folder / "topography.txt", smoothing=75)})
    size = np.abs(sk.run(smooth).traces.pressure[0])
    onset = float(size.time[size > 0.05 * size.max()][0]) - (0.3 - 0.17)
    assert 3000 / vp.max() < onset < 3000 / 3000


@pytest.mark.filterwarnings("ignore::smoskit.errors.InputWarning")
def test_the_anisotropic_marmousi_runs_and_is_faster_sideways(shared):
    folder, grid = shared / "data/models/marmousi_vti", sk.Grid((737, 240), 12.5)
    vp = sk.read_model(folder / "marmvz.bin", grid)
    solid = np.broadcast_to(np.arange(240) > 1, grid.shape)
    medium = sk.Medium(
        vp=vp,
        vs=solid * vp / 1.8,
        rho=np.where(solid, 310 * vp**0.25, 1000),
        qp=100,
        qs=60,
        reference_frequency=5,
    )
    case = sk.Case(
        grid,
        medium,
        sk.Explosion((500, 900), sk.Ricker(5)),
        sk.Receivers([(2000, 900)], "pressure"),
        sk.Time(2),
        {"free_surface": True},
    )
    anisotropic = case.replace(medium=medium.replace(epsilon=folder / "marmeta.bin"))
    sizes = [np.abs(sk.run(each).traces.pressure[0]) for each in (case, anisotropic)]
    plain, early = (float(size.time[size > 0.1 * size.max()][0]) - 0.13 for size in sizes)
    assert (1 + 2 * 0.274) ** -0.5 < early / plain < 0.97  # the first bound is that of the largest epsilon


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_twenty_marmousi_shots_read_back_with_obspy(shared, tmp_path):
    import obspy

    case = sk.load_case(shared / "marmousi/case.toml")
    survey = case.replace(
        sources=case.sources[0].replace(position=(800, 40)),
        shot_line=sk.ShotLine((400, 0), 20),
        output={"formats": "segy"},
        time=sk.Time(1, 0.004),
    )
    traces = sk.run(survey, out=tmp_path, workers=2).traces
    stream = obspy.read(tmp_path / "traces_pressure.sgy", format="SEGY", unpack_trace_headers=True)
    np.testing.assert_array_equal(
        np.reshape([trace.data for trace in stream], (20, 400, 251)), traces.pressure.astype(np.float32)
    )
    header = stream[3 * 400 + 5].stats.segy.trace_header
    assert (header.original_field_record_number, header.source_coordinate_x, header.group_coordinate_x) == (
        4,
        2000,
        900,
    )
    assert (
        header.scalar_to_be_applied_to_all_coordinates,
        header.receiver_group_elevation,
        stream[0].stats.delta,
    ) == (1, -460, 0.004)
    loudest = traces.x[np.abs(traces.pressure).max("time").argmax("receiver").compute()]
    assert np.abs(loudest - traces.source_x).max() < 300


@pytest.mark.parametrize(
    "cell", [(0.1, 16, 0.5), (0.01, 64, 1.0)], ids=["a misprinted cell", "the smallest error"]
)
def test_cells_of_the_1d_table(shared, cell):
    with (shared / "paper/table_1d.csv").open() as file:
        expected = {
            (float(row["gamma"]), int(row["nodes"]), float(row["beta"])): float(row["against_exact"])
            for row in csv.DictReader(file)
        }
    error = line.peak_error(
        line.solve(line.Line(*cell), Machine(precision="double")), line.exact(cell[0], 128)
    )
    assert error == pytest.approx(expected[cell], rel=0.01)
