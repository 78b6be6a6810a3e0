"""Public test files and models, against the values that their README lists."""

import numpy as np
import pytest

import smoskit as sk

F3 = ((414, 75), {(1, 32): 10827, (0, 37): -4387}, 780251)
SMALL = ((25, 50), {(0, 0): 1.1999998, (24, 49): 5.24049}, 4025.30585)
STANZAS = ((6, 4), {(0, 0): 1.1999998, (5, 3): 3.2100296}, 52.920352)
FILES = {
    **{
        f"formats/segyio/{name}.sgy": F3
        for name in (
            "f3",
            "f3-lsb",
            "Format1msb",
            "Format1lsb",
            "Format2msb",
            "Format5msb",
            "Format5lsb",
            "Format6msb",
        )
    },
    **{f"formats/segyio/{name}": SMALL for name in ("small.sgy", "small.su", "small-lsb.su")},
    # Its x rises along each line and its y falls from line to line, so traces 20 and 4 come first and last.
    "formats/segyio/rotated-small-rev2.sgy": ((25, 50), {(0, 0): 5.2, (24, 49): 1.24049}, SMALL[2]),
    **{f"formats/segyio/stanzas-{name}-count.sgy": STANZAS for name in ("known", "unknown")},
    "formats/segyio/shot-gather.sgy": ((61, 25), {(0, 12): 2.5, (35, 24): 9}, 8987.49973),
    "formats/segyio/delay-scalar.sgy": ((1, 251), {(0, 125): 125}, 31375),
    "formats/segyio/multi-text.sgy": ((1, 1), {(0, 0): 0}, 0),
    "formats/obspy/1.su_first_trace": ((1, 8000), {(0, 573): -134871, (0, 4000): 21}, -26121),
    "formats/rsf_teapot/seis.rsf": ((357, 401), {(0, 0): -0.66724247, (250, 100): 2.3348982}, None),
    "formats/rsf_packed/image2d.rsf": ((128, 512), {(0, 0): -0.04016643, (100, 100): 0.05418792}, None),
    "models/bp_gas/vp.rsf": ((996, 382), {(250, 100): 1800}, 2765.863 * 996 * 382),
    "models/bp_gas/qmodel.rsf": ((996, 382), {(250, 100): 149.83276}, 127.737 * 996 * 382),
    "models/bp_gas/vp_smooth.rsf": ((996, 382), {(250, 100): 1799.9525}, 2765.867 * 996 * 382),
}
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("name", FILES)
def test_listed_values(shared, name):
    shape, samples, total = FILES[name]
    values = sk.read_model(shared / "data" / name)
    assert values.shape[-1] == shape[-1]
    assert {index: values.reshape(shape)[index] for index in samples} == pytest.approx(samples, rel=1e-6)
    assert total is None or values.sum(dtype=float) == pytest.approx(total, rel=1e-5)
    if "rotated" in name:  # on a plane, its traces keep the file's order
        plane = sk.read_model(shared / "data" / name, sk.Grid(shape, 1))
        assert {index: plane[index] for index in SMALL[1]} == pytest.approx(SMALL[1], rel=1e-6)
    elif shape[0] > 1:
        np.testing.assert_array_equal(
            sk.read_model(
                shared / "data" / name,
                sk.Grid(shape, 10 if "bp_gas" in name else (25, 4) if "teapot" in name else (2, 0.004)),
            ),
            values.reshape(shape),
        )


@pytest.mark.parametrize(
    "name", ["example.y", "ld0042_file_00018.sgy", "1.sgy", "planes.segy", "00001034.sgy"]
)
def test_samples_that_obspy_expects(shared, name):
    path = shared / "data/formats/obspy" / f"{name}_first_trace"
    np.testing.assert_array_equal(sk.read_model(sk.ModelFile(path, "segy")), np.load(f"{path}.npy").ravel())


@pytest.mark.parametrize(("name", "value"), [("vp", 3256.5964), ("vs", 1880.1969), ("rho", 2267.973)])
def test_marmousi(shared, name, value):
    spec = sk.ModelFile(shared / f"data/models/marmousi2/marmousi_II_marine.{name}", "raw")
    assert sk.read_model(spec, sk.Grid((500, 174), 20))[250, 100] == pytest.approx(value)


def test_kilometres_in_an_rsf_header(shared):
    assert sk.read_grid(shared / "data/models/bp_gas/vp.rsf") == sk.Grid((996, 382), 10)
