"""The units that data may state, as multiples of the SI ones. Their names are in lower case."""


def _spelt(factors: dict[str, float], words: tuple[str, ...]) -> dict[str, float]:
    return {
        prefix + word + s: factor for prefix, factor in factors.items() for word in words for s in ("", "s")
    }


_MICRO = ("u", "µ", "μ")
LENGTHS = (
    {
        "m": 1.0,
        "km": 1e3,
        "dm": 0.1,
        "cm": 1e-2,
        "mm": 1e-3,
        "kft": 304.8,
        "usft": 1200 / 3937,
        "ftus": 1200 / 3937,
    }
    | {f"{micro}m": 1e-6 for micro in _MICRO}
    | dict.fromkeys(("ft", "foot", "feet"), 0.3048)
    | dict.fromkeys(("in", "inch", "inches"), 0.0254)
    | dict.fromkeys(("yd", "yard", "yards"), 0.9144)
    | dict.fromkeys(("mi", "mile", "miles"), 1609.344)
    | dict.fromkeys(("micron", "microns"), 1e-6)
    | _spelt({"": 1.0, "kilo": 1e3, "centi": 1e-2, "milli": 1e-3, "micro": 1e-6}, ("metre", "meter"))
)
_SHORT = {"": 1.0, "m": 1e-3, "n": 1e-9} | dict.fromkeys(_MICRO, 1e-6)
TIMES = (
    {f"{prefix}s": factor for prefix, factor in _SHORT.items()}
    | _spelt(_SHORT, ("sec",))
    | _spelt({"": 1.0, "milli": 1e-3, "micro": 1e-6, "nano": 1e-9}, ("second", "sec"))
    | _spelt({"": 60.0}, ("min", "minute"))
)
ANGLES = ("°", "deg", "degs", "degree", "degrees", "arcsec", "rad", "radians")
_OF_VALUES = (
    {f"{length}/s": LENGTHS[length] for length in ("km", "ft", "kft", "cm", "mm")}
    | {f"mm/{micro}s": 1e3 for micro in _MICRO}
    | dict.fromkeys(("g/cm3", "g/cc", "gm/cc", "g/ml", "t/m3", "kg/l"), 1e3)
    | {"kpa": 1e3, "mpa": 1e6, "gpa": 1e9}
)


def in_si(unit: object) -> float:
    """The factor for a speed, a density or a stress. It is 1 for any other unit."""
    name = (
        str(unit).lower().translate(str.maketrans({"³": "3", "^": "", "*": "", ".": " ", "⁻": "-", "¹": "1"}))
    )
    name = name.replace("sec", "s").replace(" s-1", "/s").replace(" cm-3", "/cm3")
    return _OF_VALUES.get(name.replace(" ", ""), 1.0)
