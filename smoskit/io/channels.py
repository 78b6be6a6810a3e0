"""Provides the SEED codes of fields: a letter for the instrument, and one for the direction."""

from smoskit.case.acquisition.fields import NAMES

BANDS = {5000: "J", 1000: "F", 250: "C", 80: "H", 10: "B", 1.001: "M", 0.5: "L", 0.1: "V", 0.01: "U"}
BANDS |= {1e-3: "W", 1e-4: "R", 1e-5: "P", 1e-6: "T", 0: "Q"}
"""These give the first letter of a channel, by the least number of samples a second."""
_VOIGT = dict(zip(("xx", "yy", "zz", "yz", "xz", "xy"), "123456", strict=True))
_VECTORS = {"u": "X", "v": "H", "a": "N", "rotation_": "J"}

CODES = (
    {
        kind + axis: code + way
        for kind, code in _VECTORS.items()
        for axis, way in zip("xyz", "NEZ", strict=True)
    }
    | {kind + axes: code + digit for kind, code in (("e", "S"), ("s", "Y")) for axes, digit in _VOIGT.items()}
    | {"curl_x": "YA", "curl_y": "YB", "curl_z": "YC", "curl": "YB", "rotation": "JE"}
    | {"pressure": "DH", "divergence": "V0", "strain": "SF", "strain_rate": "YF"}
)
"""Where the direction is Z it points up. Tensors and the curl keep the grid's axes."""
assert CODES.keys() == set(NAMES)


def field_of(channel: str) -> str:
    """Undoes CODES. Other seismometers and geophones measure velocity too."""
    code = channel[1:].replace("L", "H", 1).replace("P", "H", 1)
    return "pressure" if code[:1] == "D" else next((name for name in CODES if CODES[name] == code), channel)


def vector_of(channel: str, stated: str = "") -> str:
    """Gives what a channel measures along some direction, such as "v"; or nothing if it is not a vector.

    A `stated` kind comes first, as removing a response leaves the channel's name as it was.
    """
    named = field_of(f"{channel[:2]}N") if len(channel) == 3 else ""
    if named in NAMES and named[:-1] in _VECTORS:
        return named[:-1] if named.startswith("rotation") else stated or named[:-1]
    return "" if field_of(channel) in NAMES else stated
