"""The nodes from which a rank makes the coefficients of its own cells, as if they were a whole grid."""

import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from smoskit.case.medium.elasticity import Elasticity
from smoskit.case.medium.material import PROPERTIES
from smoskit.grid.mesh import Mesh
from smoskit.grid.rock import Rock
from smoskit.parallel.tiled import Lines, Tiled, cut, returned, taken
from smoskit.typing import Host


class Window(NamedTuple):
    """For a process alone it is the whole grid."""

    rock: Rock
    """With plain arrays. Figures that summarise the medium must be asked of the whole rock, not of this."""
    mesh: Mesh
    """Its layout is this rank's part. A margin is negative where the nodes begin before the cells."""
    lines: Lines = ()
    shape: tuple[int, ...] = ()
    """Of the whole grid."""

    @classmethod
    def of(cls, rock: Rock, mesh: Mesh) -> "Window":
        layout, grid, tiles = mesh.layout, mesh.grid, mesh.layout.tiles
        if not tiles:
            return cls(rock, mesh)
        axes = range(grid.ndim - 1)
        lines = [
            [_nodes(mesh, axis, span) for span in tiles.spans(axis, layout.cells[axis])] for axis in axes
        ]
        nodes = [each[place] for each, place in zip(lines, tiles.place, strict=True)]
        margins = [(int(mesh.margins[a][0] + nodes[a][0] - layout.spans[a].start), 0) for a in axes]
        own = replace(
            mesh,
            grid=grid.replace(shape=(*map(len, nodes), grid.shape[-1])),
            layout=layout.part,
            margins=(*margins, mesh.margins[-1]),
        )
        known: dict[int, Host] = {}

        def seen(values: Any) -> Any:
            if isinstance(values, Tiled) and id(values) not in known:
                known[id(values)] = taken(values, lines)
            return known.get(id(values), values)

        ground, old = copy.copy(rock.ground), rock.elasticity
        ground.columns = rock.ground.columns[np.ix_(*nodes)]
        tables = [{key: seen(each) for key, each in table.items()} for table in old.tables]
        elasticity = Elasticity(tables, old.layered, old.ndim, old.reference_frequency, old.allowance)
        properties = {key: seen(getattr(rock, key)) for key in PROPERTIES}
        return cls(replace(rock, ground=ground, elasticity=elasticity, **properties), own, lines, grid.shape)

    def take(self, values: Host) -> Host:
        """From an array on the nodes of the whole grid."""
        return taken(cut(values, self.mesh.layout.tiles), self.lines) if self.lines else values

    def give_back(self, values: Host) -> Any:
        """The transpose of `take`."""
        return returned(values, self.lines, self.shape, self.mesh.layout.tiles) if self.lines else values


def _nodes(mesh: Mesh, axis: int, cells: range) -> Host:
    """A cell's coefficients are made from its own node and the next. In a layer, the edge stands for both."""
    size, before = mesh.grid.shape[axis], mesh.margins[axis][0]
    if not mesh.layout.tiles.splits(axis):
        return np.arange(size)
    if mesh.layout.periodic[axis]:
        return np.arange(cells.start, cells.stop + 1) % size
    first = min(max(cells.start - before, 0), size - 2)
    return np.arange(first, min(max(cells.stop - before + 1, first + 2), size))
