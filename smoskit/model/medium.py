"""The material through which the waves travel."""

from typing import Any

import numpy as np

from smoskit.errors import InputError, warn
from smoskit.model.base import Description, Positive
from smoskit.model.grid import Grid, compare_spacing
from smoskit.model.lattice import PROJECT
from smoskit.model.properties import (
    Gridded,
    ModelFile,
    Property,
    arranged,
    first_cell,
    refuse_cells,
    value_at,
)
from smoskit.model.surface import Floor, Heights

PROPERTIES = ("vp", "vs", "rho", "qp", "qs")
DEFAULTS = {"vs": 0.0, "qp": np.inf, "qs": np.inf}
PLAUSIBLE = (1e-12, 1e12)
"""Speeds and densities outside this range are misread bytes or markers of missing data."""


def _check_values(vp: Any, vs: Any, rho: Any, qp: Any, qs: Any) -> None:
    low, high = PLAUSIBLE
    for key, values in (("vp", vp), ("rho", rho)):
        valid = np.logical_and(values > low, values < high)
        refuse_cells(key, values, ~valid, f"must be positive, between {low:g} and {high:g}")
    refuse_cells("vs", vs, np.logical_not(vs >= 0), "must be positive, or 0 in a fluid")
    too_fast = np.greater_equal(vs, np.sqrt(0.75) * vp)
    if too_fast.any():
        speed = value_at(vp, first_cell(too_fast))
        rule = (
            f"must be below {np.sqrt(0.75) * speed:.6g} (√3/2 of vp = {speed:g}) for a positive bulk modulus"
        )
        refuse_cells("vs", vs, too_fast, f"{rule}. Check that vp and vs are not swapped")
    lossless = "Q must be positive. For no loss, leave it out or use inf"
    refuse_cells("qp", qp, np.logical_not(qp > 0), lossless)
    refuse_cells("qs", qs, np.logical_and(vs > 0, np.logical_not(qs > 0)), f"in a solid {lossless}")


def _is_lossy(vs: Any, qp: Any, qs: Any) -> bool:
    return bool(np.isfinite(qp).any() or np.logical_and(vs > 0, np.isfinite(qs)).any())


class Layer(Description):
    """A uniform layer from its `top`, which is a depth or a surface, down to the next layer."""

    top: Heights
    vp: float
    vs: float = 0.0
    rho: float
    qp: float = np.inf
    qs: float = np.inf

    def _check(self) -> None:
        if self.top is None:
            raise InputError("is required, but missing.", "top")
        _check_values(self.vp, self.vs, self.rho, self.qp, self.qs)


class Medium(Gridded):
    """Phase speeds at `reference_frequency`, density and quality factors; or a stack of `layers`.

    Each property is a number, an array of the grid's shape, a file name or a `ModelFile`. A `vs` of 0 is
    fluid and an infinite Q is lossless, as are those left out. `sea_floor` is the surface at which the fluid
    of a gridded medium meets its solid, or "auto" to have it found.
    """

    vp: Property = None
    vs: Property = None
    rho: Property = None
    qp: Property = None
    qs: Property = None
    reference_frequency: Positive | None = None
    layers: tuple[Layer, ...] | None = None
    sea_floor: Floor = None

    @classmethod
    def _expand(cls, values: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in values.items() if value is not None or key not in PROPERTIES}

    def _note(self, given: dict[str, Any]) -> None:
        arrays = (key for key in PROPERTIES if isinstance(getattr(self, key), np.ndarray))
        self._settle(_axes={key: found[1] for key in arrays if (found := arranged(given[key], key))})

    def review_axes(self, grid: Grid) -> None:
        """Warn of labelled arrays whose coordinates are not the grid's."""
        for key, axes in self.__dict__["_axes"].items():
            if all(spacing := tuple(axis.spacing for axis in axes)):
                compare_spacing(spacing, grid, f"medium.{key}: ")
            elif len(axes) == 3 and any(axis.label.angle for axis in axes):
                warn(
                    f"medium.{key}: has latitude and longitude, which are taken as x and y in its own "
                    f"order. {PROJECT}."
                )

    def _check(self) -> None:
        if self.layers is None:
            self._check_properties()
        else:
            self._check_layers(self.layers)
        if self.reference_frequency is None and not (self.files or self.doubt) and self.is_lossy:
            raise InputError(
                "is required when any Q is finite, because speeds then depend on frequency. "
                "Give the frequency in Hz at which vp and vs hold.",
                "reference_frequency",
            )

    def _check_properties(self) -> None:
        for key in ("vp", "rho"):
            if getattr(self, key) is None:
                raise InputError("is required, unless the medium has layers.", key)
        if self.files:
            return  # the values are checked once they are read
        values = self.values()
        shapes = {key: np.shape(value) for key, value in values.items() if np.ndim(value)}
        for key, shape in shapes.items():
            first, expected = next(iter(shapes.items()))
            if shape != expected:
                cure = " One of them is transposed: use .T, or `axes` for a file." * (shape == expected[::-1])
                raise InputError(f"has the shape {shape}, but {first} has {expected}.{cure}", key)
        self._check_below_ground(_check_values, values)

    def _check_layers(self, layers: tuple[Layer, ...]) -> None:
        for key in PROPERTIES:
            if getattr(self, key) is not None:
                raise InputError("cannot stand beside layers. Give it in each layer.", key)
        if self.sea_floor is not None:
            raise InputError(
                "is for a gridded medium. Among layers it is the `top` of the first solid one.", "sea_floor"
            )
        if not layers:
            raise InputError("needs at least one layer.", "layers")
        for index in range(1, len(layers)):
            top, above = layers[index].top, layers[index - 1].top
            if isinstance(top, float) and isinstance(above, float) and top <= above:
                reason = f"is {top:g}, but must be deeper than {above:g}. List the layers from the top down."
                raise InputError(reason, f"layers[{index}].top")

    @property
    def fields(self) -> dict[str, Any]:
        return {key: value for key, value in self.items() if key in PROPERTIES}

    @property
    def files(self) -> dict[str, ModelFile]:
        """The properties that are still to be read."""
        return {key: value for key, value in self.items() if isinstance(value, ModelFile)}

    def values(self) -> dict[str, Any]:
        """All five properties, with defaults filled in. Layers give arrays with one value a layer."""
        if self.layers:
            return {key: np.array([getattr(layer, key) for layer in self.layers]) for key in PROPERTIES}
        given = dict(self.items())
        return {key: given.get(key, DEFAULTS.get(key)) for key in PROPERTIES}

    @property
    def is_lossy(self) -> bool:
        values = self.values()
        return _is_lossy(values["vs"], values["qp"], values["qs"])
