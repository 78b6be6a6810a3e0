"""Recorded traces in SEG-Y, SU, SEG-2 and miniSEED; and the CDP headers of SEG-Y."""

import struct

import numpy as np
import pytest
import segyio

import smoskit as sk
from cases import small

pytestmark = pytest.mark.filterwarnings("error::smoskit.errors.InputWarning")
TITLE = "=1+1 $x^$ <b>Å</b> ((SEG: EndText))" + " long" * 20


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    case = small(
        sources=sk.Force((20, 96), (0, 1), sk.Ricker(15)),
        receivers=sk.Receivers.line((120, 30), (200, 30), 5, "vz"),
        shot_line={"shift": (20, 0), "count": 3, "move_receivers": True},
        output={"formats": ["segy", "su"]},
        title=TITLE,
    )
    return case, sk.run(case, out=tmp_path_factory.mktemp("survey"))


@pytest.mark.parametrize("suffix", ["sgy", "su"])
def test_gathers_come_back_with_their_geometry(survey, suffix):
    case, result = survey
    found = sk.read_traces(result.folder / f"traces_vz.{suffix}")
    assert found.vz.dims == ("shot", "receiver", "time") and found.vz.units == "m/s"
    for name in ("vz", "x", "z", "source_x", "source_z", "time", "shot"):
        np.testing.assert_allclose(found[name], result.traces[name], rtol=1e-6, atol=1e-30)
    assert sk.gradient(case, found, "wavelet")[0] < 1e-10 * float((found.vz**2).sum())


def test_segy_has_midpoints_the_shots_number_and_a_title_that_stays_text(survey):
    with segyio.open(survey[1].folder / "traces_vz.sgy", ignore_geometry=True) as file:
        words = {byte: file.attributes(byte)[:].reshape(3, 5) for byte in (9, 17, 21, 25, 181)}
        text = bytes(file.text[0]).decode()
    shot, receiver = np.indices((3, 5))
    assert (words[17] == shot).all() and (words[9] == shot + 1).all()
    assert (words[181] == 70 + 20 * shot + 10 * receiver).all() and (
        words[21] == 1 + 2 * shot + receiver
    ).all()
    assert words[25][words[21] == 5].tolist() == [1, 2, 3]
    assert (
        "=1+1 $x^$ <b>\\xc5</b>" in text and "((" not in text and text[38 * 80 :].startswith("C39 SEG Y REV1")
    )
    assert survey[1].traces.title == TITLE


def seg2(path, values, source, places):
    """As Pullan (1990) lays it out."""

    def strings(**keys):
        lines = [f"{key} {value}\0".encode() for key, value in keys.items()]
        block = b"".join(struct.pack("<H", len(line) + 2) + line for line in lines) + b"\0\0"
        return block + bytes(-len(block) % 4)

    head = struct.pack("<4H6B18x", 0x3A55, 1, 4 * len(values), len(values), 1, 0, 0, 1, 10, 0)
    notes, traces = strings(UNITS="FEET"), []
    for samples, place, factor in zip(values, places, (2, 4), strict=True):
        own = strings(
            SAMPLE_INTERVAL=0.004,
            DELAY=-0.1,
            RECEIVER_LOCATION=place / 0.3048,
            SOURCE_LOCATION=source / 0.3048,
            DESCALING_FACTOR=factor,
        )
        sizes = struct.pack("<2H2IB19x", 0x4422, 32 + len(own), 4 * len(samples), len(samples), 4)
        traces.append(sizes + own + (samples / factor).astype("<f4").tobytes())
    starts = np.cumsum([32 + 4 * len(values) + len(notes), *map(len, traces[:-1])])
    path.write_bytes(head + starts.astype("<u4").tobytes() + notes + b"".join(traces))
    return path


def test_seg2_starts_before_its_trigger_and_is_ready_to_be_observed(tmp_path):
    pytest.importorskip("obspy")
    case = small(receivers=small().receivers.replace(record="vz"))
    values = np.pad(sk.run(case).traces.vz.values, ((0, 0), (25, 9)))
    files = [seg2(tmp_path / f"{source}.dat", values, source, (200, 250)) for source in (103, 50)]
    found = sk.read_traces(files)
    np.testing.assert_allclose(found.amplitude[1], values, rtol=1e-6)
    assert found.time[0] == -0.1 and found.time[25] == 0 and found.amplitude.units == "mV"
    np.testing.assert_allclose([*found.x, *found.source_x], [200, 250, 103, 50])
    assert list(sk.read_traces(files[0], "vz").vz.dims) == ["receiver", "time"]
    assert sk.gradient(case, files[0], "wavelet")[0] < 1e-10 * (values**2).sum()
    with pytest.raises(sk.InputError, match="has the source at"):
        sk.gradient(case, files[1], "wavelet")
    files[0].write_bytes(files[0].read_bytes()[:-40])
    with pytest.raises(sk.InputError, match=r"103\.dat"):
        sk.read_traces(files[0])


def test_miniseed_is_put_on_one_clock_with_its_gaps_and_places(tmp_path):
    obspy = pytest.importorskip("obspy")

    def trace(station, start, count):
        values = np.sin(2 * (start + 0.1 * np.arange(count)))
        return obspy.Trace(
            values,
            {"station": station, "channel": "EHZ", "delta": 0.1, "starttime": obspy.UTCDateTime(1e9 + start)},
        )

    obspy.Stream([trace("A", 0, 100), trace("A", 15, 50), trace("B", 1.04, 180)]).write(
        str(tmp_path / "day.001"), "MSEED"
    )
    (tmp_path / "s.csv").write_text("name,x,z\nC,1,1\nB,20,5\nA,10,0\n")
    found = sk.read_traces(tmp_path / "day.001", stations=tmp_path / "s.csv", grid=small().grid)
    assert found.start_time == "2001-09-09T01:46:40" and found.x.values.tolist() == [10, 20]
    assert np.isnan(found.vz[0, 100:150]).all() and np.isnan(found.vz[1, :11]).all()
    np.testing.assert_allclose(found.vz[:, 40:90], [-np.sin(2 * found.time[40:90])] * 2, atol=1e-3)
    obspy.Stream([trace("A", 0, 9), trace("A", 1e8, 9)]).write(str(tmp_path / "years"), "MSEED")
    with pytest.raises(sk.InputError, match="too many samples"):
        sk.read_traces(tmp_path / "years")
