"""The tables that change during a run."""

from dataclasses import dataclass

from smoskit.operators.vocabulary import Table, whole_blocks
from smoskit.stepping.scheme import Scheme


@dataclass(frozen=True)
class State:
    fields: Table
    """Velocity and stress, as `Layout` has them."""
    memory: Table
    """Φ, in the order of `Scheme.slots`."""
    absorbed: dict[int, Table]
    """What the layers of each axis store, if it has any: ψ of each derivative, or the drag on each
    velocity."""
    displacement: Table | None

    @classmethod
    def of(cls, scheme: Scheme, displacement: bool) -> "State":
        layout, origin = scheme.layout, (0,) * scheme.layout.ndim
        cells = (*layout.cells[:-1], whole_blocks(layout.cells[-1]))
        absorbed = {}
        for axis, absorber in enumerate(scheme.absorbers):
            gap = absorber.gap(layout.whole.cells[axis], in_blocks=axis == layout.ndim - 1)
            start, stop = (min(max(each - layout.spans[axis].start, 0), cells[axis]) for each in gap)
            if count := cells[axis] - (stop - start):
                shape = (absorber.variables(layout, axis), *cells[:axis], count, *cells[axis + 1 :])
                absorbed[axis] = Table(shape, origin, hole=(axis, start, stop), local=True)
        return cls(
            layout.table(layout.spares.stop),
            Table((scheme.memory_slots, *cells), origin, local=True),
            absorbed,
            layout.table(layout.ndim) if displacement else None,
        )

    def tables(self) -> dict[str, Table]:
        """By their names in a checkpoint."""
        layers = {f"absorbed{axis}": table for axis, table in self.absorbed.items()}
        extra = {"displacement": self.displacement} if self.displacement else {}
        return {"fields": self.fields, "memory": self.memory} | layers | extra
