"""Names and units of the fields that can be recorded."""

from itertools import combinations_with_replacement
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field

from smoskit.errors import InputError, suggest
from smoskit.model.base import listed, one_of
from smoskit.model.grid import AXES


class Quantity(NamedTuple):
    """What a field's name means: `sxz` in 2-D is `Quantity("stress", (0, 1))`."""

    kind: str
    axes: tuple[int, ...]

    @property
    def units(self) -> str:
        return {"displacement": "m", "velocity": "m/s", "strain": "1"}.get(self.kind, "Pa")

    @property
    def is_summed(self) -> bool:
        """Whether it is a sum of velocities over the steps, and no part of the state."""
        return self.kind in ("displacement", "strain")


def quantities(ndim: int) -> dict[str, Quantity]:
    """Every field of a grid with `ndim` axes."""
    table = {}
    for letter, kind, rank in (
        ("u", "displacement", 1),
        ("v", "velocity", 1),
        ("s", "stress", 2),
        ("e", "strain", 2),
    ):
        for axes in combinations_with_replacement(range(ndim), rank):
            table[letter + "".join(AXES[ndim][axis] for axis in axes)] = Quantity(kind, axes)
    return table | {"pressure": Quantity("pressure", ())}


def velocity_names(ndim: int) -> tuple[str, ...]:
    return tuple(f"v{axis}" for axis in AXES[ndim])


def check_names(names: tuple[str, ...], ndim: int, key: str) -> None:
    known = quantities(ndim)
    for name in names:
        if name not in known:
            raise InputError(f"a {ndim}-D grid has no '{name}'. {suggest(name, known)}", key)


FieldNames = Annotated[
    tuple[Annotated[str, one_of(*quantities(3))], ...],
    Field(min_length=1),
    BeforeValidator(listed),
    AfterValidator(lambda names: tuple(dict.fromkeys(names))),
]
