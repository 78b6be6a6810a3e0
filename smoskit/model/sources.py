"""Forces and moments."""

from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator

from smoskit.errors import InputError
from smoskit.model.base import Description, Number, Positive, Vector, chosen_by, listed
from smoskit.model.surface import Datum
from smoskit.model.wavelets import Wavelet


class Force(Description):
    """The body force `amplitude · w(t) · direction/|direction| · δ(x − position)`.

    With `spread`, a Gaussian of that σ in metres and of unit integral takes the place of δ.
    With a `datum`, the last coordinate is a depth below the "surface" or the "sea_floor".
    """

    position: Vector
    direction: Vector
    wavelet: Wavelet
    amplitude: Number = 1.0
    spread: Positive | None = None
    kind: Literal["force"] = "force"
    datum: Datum | None = None

    def _check(self) -> None:
        if len(self.direction) != len(self.position):
            reason = f"has {len(self.direction)} components, but the position has {len(self.position)}."
            raise InputError(reason, "direction")
        if not any(self.direction):
            raise InputError("is zero, and so points nowhere.", "direction")


class Moment(Description):
    """The body force `−amplitude · w(t) · tensor · ∇δ`: the wavelet is the moment's history, not its rate."""

    position: Vector
    tensor: Annotated[tuple[Vector, ...], BeforeValidator(listed)]
    wavelet: Wavelet
    amplitude: Number = 1.0
    spread: Positive | None = None
    kind: Literal["moment"] = "moment"
    datum: Datum | None = None

    def _check(self) -> None:
        size = len(self.position)
        if [len(row) for row in self.tensor] != [size] * size:
            raise InputError(f"should have {size} rows of {size} numbers, to match the position.", "tensor")
        tensor = np.array(self.tensor)
        if not tensor.any():
            raise InputError("is zero, so the source would be silent.", "tensor")
        if np.abs(tensor - tensor.T).max() > 1e-6 * np.abs(tensor).max():
            raise InputError(f"{tensor.tolist()} must be symmetric.", "tensor")


class Explosion(Description):
    """A moment source with the identity tensor."""

    position: Vector
    wavelet: Wavelet
    amplitude: Number = 1.0
    spread: Positive | None = None
    kind: Literal["explosion"] = "explosion"
    datum: Datum | None = None

    @property
    def tensor(self) -> tuple[tuple[float, ...], ...]:
        return tuple(map(tuple, np.eye(len(self.position)).tolist()))


Source = Annotated[Force | Explosion | Moment, chosen_by("kind", Force, Explosion, Moment)]
Sources = Annotated[tuple[Source, ...], BeforeValidator(listed)]
