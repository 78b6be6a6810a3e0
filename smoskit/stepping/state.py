"""Provides the tables that change during a run."""

from dataclasses import dataclass

from smoskit.operators.vocabulary import Table, whole_blocks
from smoskit.stepping.scheme import Scheme


@dataclass(frozen=True)
class State:
    fields: Table
    """These are the `Scheme.fields`."""
    memory: Table
    """These are the variables Φ, in the order of `Scheme.slots`."""
    absorbed: dict[int, Table]
    """This is what the layers of an axis store, if this rank has any of their cells."""
    displacement: Table | None

    @classmethod
    def of(cls, scheme: Scheme, displacement: bool) -> "State":
        layout, absorbed = scheme.layout, {}
        cells = (*layout.cells[:-1], whole_blocks(layout.cells[-1]))
        for axis, absorber in scheme.absorbers.items():
            between = absorber.between(layout.whole.cells[axis], in_blocks=axis == layout.ndim - 1)
            start, stop = (min(max(end - layout.spans[axis].start, 0), cells[axis]) for end in between)
            if count := cells[axis] - (stop - start):
                names = tuple(absorber.variables(scheme.physics, axis))
                shape = (len(names), *cells[:axis], count, *cells[axis + 1 :])
                absorbed[axis] = Table(
                    shape, (0,) * layout.ndim, hole=(axis, start, stop), local=True, names=names
                )
        moved = layout.table(scheme.physics.velocities) if displacement else None
        return cls(layout.table(scheme.fields), layout.local_table(scheme.memory_slots), absorbed, moved)

    def tables(self) -> dict[str, Table]:
        """Returns them by their names in a checkpoint."""
        layers = {f"absorbed{axis}": table for axis, table in self.absorbed.items()}
        extra = {"displacement": self.displacement} if self.displacement else {}
        return {"fields": self.fields, "memory": self.memory} | layers | extra
