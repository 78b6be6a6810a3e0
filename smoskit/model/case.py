"""A whole simulation, and the checks that span its tables."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import Field

from smoskit.attenuation.law import quality_at
from smoskit.errors import InputError, within
from smoskit.model.anisotropy import THOMSEN, check_for_grid
from smoskit.model.base import Description, Text
from smoskit.model.earth import NOT_ON_MAP
from smoskit.model.elasticity import Elasticity, Room
from smoskit.model.fields import FIBRE, check_names, velocity_names
from smoskit.model.grid import Grid
from smoskit.model.ground import Ground
from smoskit.model.maps import Maps
from smoskit.model.medium import Layer, Medium
from smoskit.model.properties import refuse_cells
from smoskit.model.receivers import Receivers
from smoskit.model.resampling import Model, onto_grid
from smoskit.model.settings import (
    Boundary,
    Fitted,
    Initial,
    Laguerre,
    Output,
    Quadrature,
    Snapshots,
    Solver,
    Time,
)
from smoskit.model.shots import Shot, ShotLine
from smoskit.model.sources import SourceFile, Sources
from smoskit.model.surface import refuse_other_shape
from smoskit.parallel.team import Team
from smoskit.parallel.tiled import cut
from smoskit.parallel.tiles import Tiles
from smoskit.typing import Host

EDGE_SLACK = 1e-4
"""A point this many cells outside the grid is taken to be on its edge."""


class Case(Description):
    """Everything that a case file says. Its keys are the file's tables."""

    grid: Grid
    medium: Medium
    sources: Sources = ()
    receivers: Receivers | None = None
    time: Time
    boundary: Boundary = Field(default_factory=Boundary)
    initial: Initial | None = None
    snapshots: Snapshots | None = None
    solver: Solver = Field(default_factory=Solver)
    output: Output = Field(default_factory=Output)
    shots: tuple[Shot, ...] = ()
    shot_line: ShotLine | None = None
    maps: Maps | None = None
    title: Text | None = None

    @property
    def is_survey(self) -> bool:
        return bool(self.shots or self.shot_line)

    @property
    def periodic(self) -> tuple[bool, ...]:
        """Whether each axis wraps round."""
        wraps = self.boundary.kind == "periodic"
        return (wraps,) * (self.grid.ndim - 1) + (wraps and not self.boundary.free_surface,)

    @property
    def time_correction(self) -> bool:
        return self.solver.time_correction is not False and self._bar_to_correction() is None

    @cached_property
    def firings(self) -> list[tuple[Sources, Receivers | None]]:
        """The sources and receivers of each run of the time loop."""
        if self.shots:
            return [(shot.sources, shot.receivers or self.receivers) for shot in self.shots]
        return [(self.sources, self.receivers)]

    @cached_property
    def recorded(self) -> tuple[str, ...]:
        """The fields in the traces."""
        receivers = [spread for _, spread in self.firings if spread]
        if not receivers:
            return ()
        named = [spread.record for spread in [self.receivers, *receivers] if spread and spread.record]
        return (
            named[0] if named else ("strain_rate",) if receivers[0].fibre else velocity_names(self.grid.ndim)
        )

    @property
    def pictured(self) -> tuple[str, ...]:
        """The fields in the snapshots."""
        return (self.snapshots.record or velocity_names(self.grid.ndim)) if self.snapshots else ()

    @property
    def mapped(self) -> tuple[str, ...]:
        """The fields from which the maps are made."""
        return self.maps.fields(self.grid.ndim) if self.maps else ()

    def keyed_sources(self) -> Iterator[tuple[str, Any]]:
        """Every source, with its key in the case."""
        for index, source in enumerate(self.sources):
            yield f"sources[{index}]", source
        for number, shot in enumerate(self.shots):
            for index, source in enumerate(shot.sources):
                yield f"shots[{number}].sources[{index}]", source

    def keyed_receivers(self) -> Iterator[tuple[str, Receivers]]:
        spreads = {f"shots[{number}].receivers": shot.receivers for number, shot in enumerate(self.shots)}
        return ((key, each) for key, each in ({"receivers": self.receivers} | spreads).items() if each)

    @property
    def surfaces(self) -> dict[str, Any]:
        """The heights of the ground, the sea floor and every top that is not a number, by their keys."""
        tops = {
            f"medium.layers[{number}].top": each.top for number, each in enumerate(self.medium.layers or ())
        }
        others = {"boundary.topography": self.boundary.topography, "medium.sea_floor": self.medium.sea_floor}
        given = {key: each for key, each in others.items() if each is not None}
        return given | {key: top for key, top in tops.items() if not isinstance(top, float)}

    def is_on_nodes(self, heights: Any) -> bool:
        return isinstance(heights, float) or (
            isinstance(heights, np.ndarray) and heights.shape == self.grid.shape[:-1]
        )

    @cached_property
    def ground(self) -> Ground:
        """Where its surfaces lie, once its files have been read."""
        return Ground(self)

    @property
    def parts(self) -> Sequence[Layer | Medium]:
        """The layers that the grid reaches, or else the medium."""
        return self.ground.layers or [self.medium]

    @cached_property
    def elasticity(self) -> Elasticity:
        """Of its nodes, or of the layers that the grid reaches, once its files have been read."""
        layers, reference = self.ground.layers, self.medium.reference_frequency or 1.0
        tables = []
        for part in self.parts:
            tables.append(table := part.values())
            if np.any(loss := table["absorption"]):
                quality = quality_at(reference, loss, part.absorption_power, table["vp"])
                rule = "takes a wave's energy within a fraction of a wavelength. It is in dB/cm at 1 MHz"
                refuse_cells("medium.absorption", loss, quality < 1, rule)
                table["qp"] = np.minimum(quality, table["qp"])
        return Elasticity(tables, bool(layers), self.grid.ndim, reference, self.__dict__.get("_room", Room()))

    @cached_property
    def absorption_power(self) -> float | None:
        """That of the layer which absorbs most, as a run has only one. None stands for constant Q."""
        if not self.medium.absorbs:
            return None
        parts = zip(self.parts, self.elasticity.tables, strict=True)
        own = [(np.divide(1, table["qp"]), part) for part, table in parts if np.any(table["absorption"])]
        return max(own, key=lambda each: each[0].max())[1].absorption_power if own else None

    def with_room(self, room: Room) -> "Case":
        """A copy whose plan allows for changes of the medium."""
        copy = self.replace()
        copy._settle(_room=room)
        return copy

    @property
    def tiles(self) -> Tiles:
        """How its grid is divided among ranks."""
        tiles: Tiles = self.__dict__.get("_tiles", Tiles())
        return tiles

    def tiles_for(self, ranks: int) -> Tiles:
        if ranks > 1 and self.solver.derivative == "spectral":
            reason = "is spectral, which takes whole lines of the grid, so a shot cannot be split."
            cure = 'Use "finite-difference" with order = 16, or spread the shots of a survey with `workers`.'
            raise InputError(f"{reason} {cure}", "solver.derivative")
        return Tiles.chosen(self.grid.shape, ranks)

    def shared_by(self, team: Team) -> "Case":
        """A copy in which each rank has its own tile of every array, and reads only that from a file."""
        if team.size == 1 or self.tiles:
            return self
        tiles = Tiles(self.tiles_for(team.size).counts, team)
        tables = {key: each for key in ("medium", "initial") if (each := getattr(self, key)) and each.fields}
        if self.medium.smoothing:  # each rank takes its tile as it smooths
            tables.pop("medium")
        copy = self.replace(
            **{
                key: each.with_fields({name: cut(values, tiles) for name, values in each.fields.items()})
                for key, each in tables.items()
            }
        )
        copy._settle(_tiles=tiles)
        return copy

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed, validated anew."""
        copy = super().replace(**changes)
        if self.tiles:
            copy._settle(_tiles=self.tiles)
        return copy

    def _check(self) -> None:
        self._check_purpose()
        self._resample_labelled_arrays()
        self._check_shapes()
        self._check_surfaces()
        self._check_medium()
        self._check_solver()
        self._check_sources()
        with within("maps"):
            if self.maps:
                self.maps.check_on(self.grid)
        for key, receivers in self.keyed_receivers():
            self._check_receivers(receivers, key)
        check_names(self.pictured, self.grid.ndim, "snapshots.record")
        last = max(self.snapshots.times) if self.snapshots and self.snapshots.times else 0.0
        if last > self.time.duration * (1 + 1e-9):
            raise InputError(
                f"{last:g} is after the duration of {self.time.duration:g} s.", "snapshots.times"
            )

    def _resample_labelled_arrays(self) -> None:
        """Those that have another shape than the grid, and coordinates that say where they lie."""
        models = {}
        for key, axes in self.medium.axes.items():
            values, spacing = self.medium.fields[key], [axis.spacing for axis in axes]
            if values.shape != self.grid.shape and values.ndim == self.grid.ndim and all(spacing):
                own = Grid(values.shape, spacing, [axis.origin for axis in axes])
                models[key] = Model(own, values.__getitem__)
        with within("medium"):
            if models:
                self._settle(medium=self.medium.with_fields(onto_grid(models, self.grid, Tiles())))

    def _check_sources(self) -> None:
        """All at once, as a fault has thousands; and one by one only to name the first that is wrong."""
        sources = [each for each in self.keyed_sources() if not isinstance(each[1], SourceFile)]
        if len({(len(source.position), source.datum) for _, source in sources}) == 1:
            with suppress(InputError):
                places = np.array([source.position for _, source in sources])
                return self._check_inside(places, sources[0][1].datum, "")
        for key, source in sources:
            self._check_inside(np.array([source.position]), source.datum, f"{key}.position")

    def _check_purpose(self) -> None:
        if self.shots and (self.sources or self.shot_line):
            raise InputError(
                "stands in place of sources and shot_line. Move the sources into a shot.", "shots"
            )
        if self.shot_line and not self.sources:
            raise InputError("needs the sources of its first shot, as `sources`.", "shot_line")
        if not (self.sources or self.shots or self.initial):
            raise InputError(
                "are missing, so nothing would move. Give sources, shots or initial values.", "sources"
            )
        silent = [receivers is None for _, receivers in self.firings]
        if any(silent) and not (all(silent) and (self.snapshots or self.maps)):
            key = f"shots[{silent.index(True)}].receivers" if self.shots else "receivers"
            raise InputError(
                "are missing, so nothing would be recorded. Give receivers, snapshots or maps.", key
            )
        if "dasdae" in self.output.formats and not all(each and each.fibre for _, each in self.firings):
            raise InputError("has dasdae, which is for the channels of a receivers.fibre.", "output.formats")
        if self.output.formats and all(silent):
            raise InputError("are formats for traces, but the case has no receivers.", "output.formats")

    def _check_shapes(self) -> None:
        grid = self.grid
        tables = {"medium": self.medium} | ({"initial": self.initial} if self.initial else {})
        for table, values in tables.items():
            if self.boundary.topography is None:
                with within(table):
                    values.refuse_doubt()
            for key, value in values.fields.items():
                if isinstance(value, np.ndarray) and value.shape != grid.shape:
                    reason = f"has the shape {value.shape}, but the grid has {grid.shape}."
                    if sorted(value.shape) == sorted(grid.shape):
                        reason += (
                            " It is transposed: use .T on an array, or axes = "
                            f'"{grid.axes[::-1]}" for a file.'
                        )
                    raise InputError(reason, f"{table}.{key}")
        if self.initial:
            check_names(tuple(self.initial.fields), grid.ndim, "initial")

    def _check_surfaces(self) -> None:
        grid, layers = self.grid, self.medium.layers or ()
        for key, heights in self.surfaces.items():
            if grid.ndim == 1:
                raise InputError("is a surface, which a grid of one axis cannot have.", key)
            if self.solver.derivative == "spectral":
                raise InputError('is a surface, which needs solver.derivative = "finite-difference".', key)
            if self.periodic[-1]:
                raise InputError(
                    "is a surface, so depth cannot be periodic. Give a free surface, or absorbing edges.", key
                )
            if isinstance(heights, np.ndarray) and heights.shape[1:] != (grid.ndim,):
                refuse_other_shape(heights, grid, key)
        tops = [layer.top if self.is_on_nodes(layer.top) else np.nan for layer in layers]
        if tops and self.boundary.topography is not None:
            tops[0] = np.nan
        if tops and np.max(tops[0]) > grid.origin[-1] + EDGE_SLACK * grid.spacing[-1]:
            reason = (
                f"is {np.max(tops[0]):g}, which leaves the grid empty from its top at {grid.origin[-1]:g} m."
            )
            raise InputError(f"{reason} Start the first layer there.", "medium.layers[0].top")
        for number in range(1, len(tops)):
            if np.all(tops[number] <= tops[number - 1]):
                reason = "is nowhere deeper than the top before it. List the layers from the top down"
                raise InputError(
                    f'{reason}; or, if these are elevations, give positive = "up".',
                    f"medium.layers[{number}].top",
                )

    def _check_medium(self) -> None:
        if len(self.medium.smoothing or [0]) not in (1, self.grid.ndim):
            raise InputError("should be one length in metres, or one for each axis.", "medium.smoothing")
        for key, values in ({} if self.medium.files or self.medium.doubt else self.medium.tables()).items():
            with within(key):
                check_for_grid(values, self.grid.ndim)
        if self.medium.absorbs and not self.medium.files:
            tables = self.medium.tables().values()
            if any("stiffness.c33" in each or any(np.any(each[key]) for key in THOMSEN) for each in tables):
                raise InputError(
                    "is for isotropic media. With anisotropy, give qp and qs.", "medium.absorption"
                )
            if not isinstance(self.solver.memory, Fitted):
                raise InputError("must be the fitted rule for `absorption`. Leave it out.", "solver.memory")

    def _bar_to_correction(self) -> str | None:
        if isinstance(self.solver.memory, Laguerre):
            return "the Laguerre rule, which stays as the paper has it"
        if isinstance(self.solver.memory, Quadrature):
            return "a rule of your own, which is taken as it is given"
        return None if self.solver.splitting == "strang" else "Yoshida splitting"

    def _check_solver(self) -> None:
        if self.solver.time_correction and (bar := self._bar_to_correction()):
            raise InputError(f"does not apply with {bar}. Leave it out.", "solver.time_correction")
        if self.boundary.free_surface and self.solver.derivative == "spectral":
            reason = 'cannot be had with spectral derivatives. Use solver.derivative = "finite-difference".'
            raise InputError(reason, "boundary.free_surface")

    def _check_receivers(self, receivers: Receivers, key: str) -> None:
        if receivers.geographic and not self.grid.centre:
            raise InputError(f"gives latitude and longitude as angles. {NOT_ON_MAP}.", f"{key}.positions")
        if receivers.positions is not None and not receivers.geographic:
            place = f"{key}.fibre.path" if receivers.fibre else f"{key}.positions"
            self._check_inside(receivers.points, receivers.datum, place)
        is_used = any(receivers is each for _, each in self.firings)
        names = (receivers.record or self.recorded) if is_used else ()
        check_names(
            tuple(n for n in names if not (receivers.fibre and n in FIBRE)), self.grid.ndim, f"{key}.record"
        )
        if "strain" in names and self.initial and self.initial.kinds[1]:
            reason = "is the strain along a fibre, which cannot start from an initial stress."
            raise InputError(f"{reason} Record strain_rate.", f"{key}.record")
        if self.shots and receivers.record and set(receivers.record) != set(self.recorded):
            reason = f"is {list(receivers.record)}, but all shots must record {list(self.recorded)}."
            raise InputError(reason, f"{key}.record")

    def _check_inside(self, points: Host, datum: str | None, key: str) -> None:
        grid = self.grid
        if points.shape[1] != grid.ndim:
            form = f"[{', '.join(grid.axes)}]"
            raise InputError(f"has {points.shape[1]} coordinates a point, but the grid needs {form}.", key)
        spacing = np.array(grid.spacing)
        start, end = np.array(grid.origin), grid.end + spacing * self.periodic
        # Map coordinates are often kept in single precision, which moves them by up to half a metre.
        with np.errstate(over="ignore", invalid="ignore"):
            single = points.astype(np.float32)
            rounding = np.fmin(np.spacing(np.abs(single)), spacing / 2)
        slack = np.maximum(EDGE_SLACK * spacing, rounding * (points == single))
        outside = (points < start - slack) | (points > end + slack)
        outside[:, -1] &= datum is None  # the true z is checked once it is known
        if (
            self.boundary.topography is not None
        ):  # a point that is too high is refused for being above the ground
            outside[:, -1] &= points[:, -1] > start[-1]
        if outside.any():
            index, axis = np.argwhere(outside)[0]
            raise InputError(
                f"{points[index].tolist()} is outside the grid, where {grid.axes[axis]} runs from "
                f"{start[axis]:.10g} to {end[axis]:.10g} m. Move the point or enlarge the grid.",
                f"{key}[{index}]" if key.endswith(("s", "path")) else key,
            )
