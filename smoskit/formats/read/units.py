"""The units that files may state, as multiples of the SI ones."""

_METRES = {"": 1.0, "kilo": 1e3, "centi": 1e-2, "milli": 1e-3}
LENGTHS = (
    {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "μm": 1e-6, "um": 1e-6}
    | dict.fromkeys(("ft", "foot", "feet"), 0.3048)
    | {
        prefix + word: factor
        for prefix, factor in _METRES.items()
        for word in ("metre", "metres", "meter", "meters")
    }
)
TIMES = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}


def metres_per(unit: object) -> float:
    """Metres are assumed where the unit is not one of length."""
    return LENGTHS.get(str(unit).strip().lower(), 1.0)
