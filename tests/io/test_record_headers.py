"""What the headers of SAC, miniSEED, StationXML, SEG-2, SEG-Y and DASCore say is used, or refused."""

import struct

import numpy as np
import pytest
import segyio

import smoskit as sk
from cases import near, small, uniform
from smoskit.backends.machine import Machine
from smoskit.engine.prepare import prepare
from smoskit.errors import InputWarning, quietly
from smoskit.inversion.observed import observed_traces

pytestmark = pytest.mark.filterwarnings("error::smoskit.errors.InputWarning")
GRID = sk.Grid((11, 11, 11), 100, (-500, -500, 0), 38.0, 23.0)
TIMES = np.arange(120) / 20
MOTION = np.array([np.sin(3 * TIMES), np.cos(5 * TIMES), np.sin(7 * TIMES)])
"""North, east and down."""
WAVE = MOTION[0].astype("f4")


@pytest.fixture
def obspy():
    pytest.importorskip("pyproj")
    return pytest.importorskip("obspy")


@pytest.fixture
def sac(obspy, tmp_path):
    from obspy.io.sac import SACTrace

    def write(channel="BHZ", data=WAVE, **headers):
        path = tmp_path / f"{channel}{headers.get('khole', '')}.sac"
        SACTrace(
            data=data.astype("f4"), **{"delta": 0.05, "b": 0, "kstnm": "A", "kcmpnm": channel} | headers
        ).write(str(path))
        return path

    return write


def along(azimuth, dip):
    azimuth, dip = np.radians([azimuth, dip])
    return np.array([np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth), np.sin(dip)]) @ MOTION


def observed(case, data):
    with quietly():
        plan, _ = prepare(case, Machine(), None, False)
    return observed_traces(plan, data, False)


def station(obspy, folder, sensor, dtype=float, **keys):
    """Writes what a sensor records of MOTION, and its StationXML."""
    from obspy.core import inventory

    header = {"network": "XX", "station": "A", "delta": 0.05, "starttime": "2021-03-04"}
    traces = [
        obspy.Trace(along(*way).astype(dtype), header | {"channel": code}) for code, way in sensor.items()
    ]
    obspy.Stream(traces).write(str(folder / "a.mseed"), "MSEED")
    channels = [
        inventory.Channel(code, "", 38, 23, 0, 0, azimuth=a, dip=d, **keys) for code, (a, d) in sensor.items()
    ]
    network = inventory.Network("XX", [inventory.Station("A", 38, 23, 0, channels=channels)])
    inventory.Inventory([network]).write(str(folder / "a.xml"), "STATIONXML")
    return folder / "a.mseed", folder / "a.xml"


SENSORS = [
    {"BHN": (70, 0), "BHE": (160, 0), "BHZ": (0, 90)},
    {"BH1": (215, 0), "BH2": (125, 0), "BHZ": (0, -90)},
    {"HHU": (0, -35.26), "HHV": (120, -35.26), "HHW": (240, -35.26)},
]


@pytest.mark.parametrize("sensor", SENSORS)
def test_channels_are_turned_by_stationxml_and_by_sac(obspy, sac, tmp_path, sensor):
    records, stations = station(obspy, tmp_path, sensor)
    files = [sac(code, along(a, d), cmpaz=a, cmpinc=d + 90) for code, (a, d) in sensor.items()]
    for found in (sk.read_traces(records, stations=stations, grid=GRID), sk.read_traces(files)):
        np.testing.assert_allclose([found[name][0] for name in ("vx", "vy", "vz")], MOTION, atol=1e-5)
    receivers = sk.Receivers(file=stations)
    case = sk.Case(GRID, uniform(), sk.Explosion((0, 0, 500), sk.Ricker(1)), receivers, sk.Time(5, 0.05))
    np.testing.assert_allclose(observed(case, records)[0]["vy"][0], MOTION[1, :101], atol=1e-9)


def test_a_turned_channel_alone_is_not_taken_for_north(sac):
    with pytest.warns(InputWarning, match="cannot be turned"):
        assert list(sk.read_traces(sac("BHN", cmpaz=40, cmpinc=90))) == ["BHN"]


def test_counts_with_a_response_are_warned_of(obspy, tmp_path):
    from obspy.core.inventory import InstrumentSensitivity, Response

    response = Response(instrument_sensitivity=InstrumentSensitivity(6e8, 1, "M/S", "COUNTS"))
    records, stations = station(obspy, tmp_path, {"BHZ": (0, -90)}, "i4", response=response)
    with pytest.warns(InputWarning, match="response"):
        assert sk.read_traces(records, stations=stations, grid=GRID).vz.units == "counts"


@pytest.mark.parametrize(
    ("channel", "kind", "name"), [("BHZ", "idisp", "uz"), ("BHZ", "iacc", "az"), ("HNZ", "ivel", "vz")]
)
def test_idep_names_the_quantity(sac, channel, kind, name):
    np.testing.assert_array_equal(sk.read_traces(sac(channel, idep=kind))[name][0], -WAVE)


@pytest.mark.parametrize("interval", [1 / 128, 1 / 3000, 2.5e-6, 1e-7])
def test_sac_keeps_its_interval(sac, interval):
    assert float(sk.read_traces(sac(delta=interval)).time[-1]) == near(119 * interval, 1e-7)


def test_the_origin_time_is_the_zero_of_a_case_that_has_no_epoch(sac):
    case = small(receivers=sk.Receivers([(200, 100)], "vz", names=["A"]), time=sk.Time(2, 0.05))
    np.testing.assert_array_equal(observed(case, sac(b=-3, o=-2.5))[0]["vz"][0], -WAVE[10:51])


def test_a_reversed_polarity_with_no_direction_is_warned_of_and_a_spectrum_refused(sac):
    with pytest.warns(InputWarning, match="LPSPOL"):
        sk.read_traces(sac(lpspol=False))
    with pytest.raises(sk.InputError, match="IFTYPE"):
        sk.read_traces(sac(iftype="iamph"))


@pytest.mark.parametrize("headers", [{"o": 1e30}, {"b": -1e12}, {"cmpaz": np.nan, "cmpinc": 90}])
def test_absurd_headers_are_refused(sac, headers):
    with pytest.raises(sk.InputError, match=r"centuries|not a number"):
        sk.read_traces(sac(**headers))


def test_two_locations_are_two_receivers(sac):
    found = sk.read_traces([sac(khole="10", data=2 * WAVE), sac(khole="00")])
    np.testing.assert_array_equal(found.vz.set_xindex("name").sel(name=["A", "A.10"]), [-WAVE, -2 * WAVE])


def test_sac_that_smoskit_writes_states_its_quantity_and_its_origin(obspy, tmp_path):
    case = small(receivers=sk.Receivers([(200, 100)], ["uz", "ax"]), output={"formats": "sac"})
    sk.run(case, out=tmp_path)
    headers = {each.stats.channel: each.stats.sac for each in obspy.read(str(tmp_path / "sac/*"))}
    assert [(headers[code].idep, headers[code].o, headers[code].lpspol) for code in ("CXZ", "CNN")] == [
        (6, 0, 1),
        (8, 0, 1),
    ]


DAMAGES = {
    "cut short": lambda data: data[:-300],
    "cut at a block": lambda data: data[:-256],
    "header": lambda data: data[:1536] + b"\xff" * 48 + data[1584:],
    "samples": lambda data: data[:1623] + bytes([data[1623] ^ 0x55]) + data[1624:],
}


@pytest.mark.parametrize("damage", DAMAGES)
def test_damaged_miniseed_is_warned_of(obspy, tmp_path, damage):
    path, samples = tmp_path / "a.mseed", np.round(3000 * np.sin(np.arange(4000) / 11)).astype("i4")
    obspy.Trace(samples, {"channel": "HHZ"}).write(str(path), "MSEED", encoding="STEIM2", reclen=512)
    np.testing.assert_array_equal(sk.read_traces(path).vz[0], -samples)
    path.write_bytes(DAMAGES[damage](path.read_bytes()))
    with pytest.warns(InputWarning, match="a.mseed"):
        sk.read_traces(path)


def test_seg2_is_divided_by_its_stack_and_has_its_polarity_and_its_dead_traces(obspy, tmp_path):
    def strings(**keys):
        lines = [f"{key} {value}\0".encode() for key, value in keys.items()]
        block = b"".join(struct.pack("<H", len(line) + 2) + line for line in lines) + b"\0\0"
        return block + bytes(-len(block) % 4)

    traces = []
    for keys in ({"STACK": 4}, {"POLARITY": -1}, {"TRACE_TYPE": "DEAD"}):
        own = strings(SAMPLE_INTERVAL=0.004, **keys)
        traces.append(
            struct.pack("<2H2IB19x", 0x4422, 32 + len(own), WAVE.nbytes, len(WAVE), 4) + own + WAVE.tobytes()
        )
    head, notes = struct.pack("<4H6B18x", 0x3A55, 1, 12, 3, 1, 0, 0, 1, 10, 0), strings(UNITS="METERS")
    starts = np.cumsum([44 + len(notes), *map(len, traces[:-1])]).astype("<u4")
    (tmp_path / "a.sg2").write_bytes(head + starts.tobytes() + notes + b"".join(traces))
    np.testing.assert_array_equal(
        sk.read_traces(tmp_path / "a.sg2").amplitude, [WAVE / 4, -WAVE, np.nan * WAVE]
    )


def line(path, places, form=5, **words):
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = form, 4.0 * np.arange(76), len(places)
    with segyio.create(str(path), spec) as file:
        for number, place in enumerate(5e7 + 4e8j + 100 * places):
            file.trace[number] = np.full(76, 8 * (number + 1), file.dtype)
            places = {71: -100, 73: 50_000_000, 77: 400_000_000, 81: round(place.real), 85: round(place.imag)}
            file.header[number] = (
                places | {115: 76, 117: 4000} | {int(key[1:]): each[number] for key, each in words.items()}
            )
    return path


def test_segy_integers_have_their_weights_and_a_dummy_is_left_out(tmp_path):
    found = sk.read_traces(line(tmp_path / "a.sgy", np.arange(3), 2, b169=[0, 3, 0], b29=[1, 1, 3]))
    np.testing.assert_array_equal(found.amplitude[:, 0], [8, 2, np.nan])


@pytest.mark.parametrize("azimuth", [24.5, 90, 160, 250])
def test_a_line_at_any_azimuth_is_fitted_with_its_true_offsets(tmp_path, azimuth):
    offsets = np.array([100.0, 150, 200])
    path = line(tmp_path / "a.sgy", offsets * np.exp(1j * np.radians(azimuth)))

    def case(source, places):
        receivers = sk.Receivers([(x, 50) for x in places], "vz")
        grid = sk.Grid((60, 24), 10, (source - 290, 0))
        return small(grid=grid, sources=sk.Explosion((source, 50), sk.Ricker(15)), receivers=receivers)

    found = sk.read_traces(path)
    np.testing.assert_allclose(abs(found.along - found.source_along), offsets, atol=0.02)
    for own in (case(20, 20 + offsets), case(float(found.source_along), found.along.values)):
        assert observed(own, path)[0]["vz"][:, 0].tolist() == [8, 16, 24]
    with pytest.warns(InputWarning, match="`along`"):
        observed(case(float(found.source_x), found.x.values), path)
    with pytest.raises(sk.InputError, match="own positions"):
        observed(case(20, 20 + 0.95 * offsets), path)


def test_a_fibres_record_serves_in_any_of_dascores_forms(tmp_path):
    pytest.importorskip("dascore")
    fibre = sk.Fibre([(20, 200), (280, 200)], 20, 40)
    case = small(receivers=sk.Receivers(fibre=fibre), output={"formats": "dasdae"})
    result = sk.run(case, out=tmp_path)
    patch, wanted = result.to_dascore(), result.traces.strain_rate.values
    small_units = patch.update(data=1e9 * patch.data).update_attrs(data_units="nanostrain/s")
    for form in (
        patch,
        patch.transpose(),
        small_units,
        patch.convert_units(distance="ft"),
        tmp_path / "traces.h5",
    ):
        np.testing.assert_allclose(observed(case, form)[0]["strain_rate"], wanted, rtol=1e-9)
    fewer = case.replace(receivers=sk.Receivers(fibre=fibre.replace(spacing=40)))
    np.testing.assert_allclose(observed(fewer, patch)[0]["strain_rate"], wanted[::2])
    with pytest.warns(InputWarning, match="gauge_length"):
        observed(case, patch.update_attrs(gauge_length=10))
    with pytest.raises(sk.InputError, match="phase"):
        observed(case, patch.update_attrs(data_type="phase"))
    with pytest.raises(sk.InputError, match="none at 50 m"):
        observed(case.replace(receivers=sk.Receivers(fibre=fibre.replace(spacing=30))), patch)
