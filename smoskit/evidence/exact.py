"""The exact traces of a case, where `smoskit_reference` has them."""

import math
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

import smoskit_reference as reference
from smoskit.engine.contents import traces_contents
from smoskit.engine.execute import as_case
from smoskit.errors import InputError
from smoskit.formats.read.resolve import resolve
from smoskit.formats.write.store import MemoryStore
from smoskit.model.case import Case
from smoskit.model.medium import PROPERTIES
from smoskit.model.settings import sample_times
from smoskit.model.sources import Force, Source
from smoskit.plan.medium.rock import Rock
from smoskit.plan.spectrum import choose_band, highest_frequency, spectra_of
from smoskit.plan.timing import automatic_interval
from smoskit.typing import Host

if TYPE_CHECKING:
    import xarray as xr

LAYERED_FIELDS = ("ux", "uz", "vx", "vz", "pressure")
KNOWN = (
    "Exact traces are known for point sources with absorbing edges: of every field in a uniform, unbounded "
    f"medium of 1, 2 or 3 dimensions; and of {', '.join(LAYERED_FIELDS)} in flat 2-D layers, "
    "with or without a free surface."
)
Layers = list[tuple[float, reference.Material]]


def exact(case: Case | str | PathLike[str]) -> "xr.Dataset":
    """The exact traces of a case or a case file, laid out like those of `run`."""
    case = resolve(as_case(case))
    rock = Rock.of(case)
    layers = _layers(case, rock)
    _refuse_unknown(case, layers)
    spectra = spectra_of(case)
    interval = case.time.sample_interval or automatic_interval(
        case, choose_band(case, rock, spectra), spectra
    )
    times = sample_times(case.time.duration, interval)
    store = MemoryStore(traces_contents(case, times, {}))
    for shot, (sources, receivers) in enumerate(case.firings):
        assert receivers is not None
        parts = [_of_source(case, layers, source, receivers.positions, times) for source in sources]
        for name in case.recorded:
            index: Any = (shot,) * case.is_survey + (slice(len(receivers.positions)),)
            store.write(name, index, np.sum([part[name] for part in parts], axis=0))
    return store.dataset()


def _unknown(what: str, key: str) -> InputError:
    return InputError(f"there is no exact solution {what}. {KNOWN}", key)


def _layers(case: Case, rock: Rock) -> Layers:
    """Arrays count if they are made of a few flat layers, whose tops lie midway between nodes."""
    grid, values = case.grid, np.array(np.broadcast_arrays(*(getattr(rock, key) for key in PROPERTIES)))
    columns = values.reshape(len(values), -1, values.shape[-1])
    column = columns[:, 0].astype(float)
    starts = np.flatnonzero(np.append(True, (column[:, 1:] != column[:, :-1]).any(axis=0)))
    if (columns != columns[:, :1]).any() or (rock.tops is None and len(starts) > grid.shape[-1] / 4 + 1):
        raise _unknown("for a medium that varies from cell to cell", "medium")
    tops = grid.origin[-1] + (starts - 0.5) * grid.spacing[-1] if rock.tops is None else rock.tops[starts]
    return [
        (top, reference.Material(vp, rho, vs, qp, qs if vs else math.inf, rock.reference_frequency))
        for top, (vp, vs, rho, qp, qs) in zip(
            [grid.origin[-1], *tops[1:]], column.T[starts].tolist(), strict=True
        )
    ]


def _refuse_unknown(case: Case, layers: Layers) -> None:
    if not case.recorded:
        raise InputError("are missing, so there are no traces.", "receivers")
    if case.initial:
        raise _unknown("from initial values", "initial")
    if any(case.periodic) or case.boundary.kind == "periodic":
        raise _unknown("with periodic edges", "boundary.kind")
    for key, source in case.keyed_sources():
        if source.spread:
            raise _unknown("for a spread source", f"{key}.spread")
    if len(layers) > 1 or case.boundary.free_surface:
        key = "medium" if len(layers) > 1 else "boundary.free_surface"
        if case.grid.ndim != 2:
            raise _unknown(f"with layers or a free surface in {case.grid.ndim}-D", key)
        if others := set(case.recorded) - set(LAYERED_FIELDS):
            raise _unknown(f"for {min(others)} with layers or a free surface", "receivers.record")


def _of_source(case: Case, layers: Layers, source: Source, positions: Host, times: Host) -> dict[str, Host]:
    if not np.linalg.norm(positions - source.position, axis=1).all():
        raise _unknown("on a source, where the field is infinite or jumps", "receivers.positions")
    if isinstance(source, Force):
        strength = source.amplitude * np.divide(source.direction, np.linalg.norm(source.direction))
    else:
        strength = source.amplitude * np.array(source.tensor)
    # Samples that would alias are picked from finer ones.
    every = max(math.ceil(4 * times[1] * (highest_frequency(case) or 0) - 1e-6), 1)
    timing = (source.wavelet, times[1] / every, every * (len(times) - 1) + 1)
    if len(layers) == 1 and not case.boundary.free_surface:
        traces = reference.full_space(layers[0][1], positions - source.position, strength, *timing)
    else:
        try:
            traces = reference.layered(
                layers, source.position, strength, positions, *timing, case.boundary.free_surface
            )
        except ValueError as error:
            raise _unknown(f"here ({error})", "sources") from None
    return {name: values[:, ::every] for name, values in traces.items()}
