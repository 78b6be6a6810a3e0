"""Estimates the memory and disk that a run needs, before anything large is allocated."""

import math
import shutil
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from smoskit.acquisition.oscillators import bytes_of_oscillator
from smoskit.acquisition.shot import MAP_ROWS, weights_in
from smoskit.acquisition.time_weights import Stream, most_at_once
from smoskit.case.acquisition.fields import quantity_of
from smoskit.case.acquisition.maps import KINDS
from smoskit.case.case import Case
from smoskit.case.settings import sample_count
from smoskit.errors import InputError
from smoskit.grid.blocks import rough_mesh
from smoskit.grid.mesh import Mesh
from smoskit.grid.metric import MOST_PRODUCTS
from smoskit.operators.interpolation import OFFSETS
from smoskit.operators.layout import Layout
from smoskit.parallel.tiles import Tiles
from smoskit.physics import physics_for
from smoskit.plan.plan import Plan
from smoskit.plan.planner import needs_shear
from smoskit.stepping.physics import Physics, Traits
from smoskit.stepping.scheme import Scheme
from smoskit.stepping.state import State

A_SOURCE_WEIGHT, A_RECEIVER_WEIGHT, A_WAVELET_STEP = 105, 45, 12
"""These are the bytes that one weight takes while they are being put in order, and one step of a wavelet
with its copy on the device. `python -m tests.trials.memory` holds these figures against true peaks."""
A_LINE, A_SAMPLE, A_FRAME, A_MAP_POINT = 300, 400, 2000, 500
"""These are the bytes on the host: for the tables of one cell along an axis; for the transforms of one sample
or step; for the weights of one snapshot in time; and for those of one point of a map."""
A_CUT_ENTRY = 10
"""An entry of a cut cell's derivative takes as much as so many numbers, with its copies and indices."""
FEW_WEIGHTS = 1e5
"""Fewer than so many are not worth counting."""
A_SHOT = 2000
"""These are the bytes for the description of one shot."""
FAST_ROCK = 5000
"""This speed, in m/s, gives a guess at the step before there is a plan."""


@dataclass(frozen=True)
class Cause:
    """Holds a count that memory grows with, the key that sets it, and what an ordinary large case has."""

    key: str
    count: float
    noun: str
    ordinary: float
    cure: str


@dataclass(frozen=True)
class Needs:
    """Holds what a run needs, in bytes."""

    device: float
    """This is all that the time loop holds."""
    passing: float
    """This is the largest array of a checkpoint. They pass through the host, and the device's spare room, one
    by one."""
    host: float
    """This is the model, and the work of turning records into traces."""
    results: float
    planning: float
    """This is what making the plan takes even if the medium is flat layers, which are planned in one
    column."""
    model: float
    """This is what reading the medium's files, and reviewing its arrays, takes."""
    in_memory: Cause
    in_results: Cause
    """This is what is most to blame for each."""

    @property
    def memory(self) -> float:
        return self.device + self.host


def size_text(count: float) -> str:
    power = min(int(math.log10(max(count, 1)) // 3), 6)
    return f"{count / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB', 'EB')[power]}"


def _in_time(case: Case, key: str | None, count: float, noun: str) -> Cause:
    """Blames an interval if it is far shorter than a fast wave takes to cross a cell, and else the
    duration."""
    if key and count > 10 * case.time.duration * FAST_ROCK / min(case.grid.spacing):
        return Cause(key, count, noun, 1e4, "Make it longer: it is in seconds")
    return Cause("time.duration", count, noun, 1e4, "Make it shorter: it is in seconds")


def _arrays(case: Case) -> int:
    return sum(not isinstance(value, float) for value in case.medium.fields.values())


def _numbers_a_cell(
    case: Case, mesh: Mesh, layout: Layout, physics: Physics, slots: float, laws: int, portable: bool
) -> float:
    """Returns the numbers that the time loop holds for each cell of one tile, but for a stiffness."""
    ndim, derivatives = layout.ndim, sum(map(len, physics.strains.values()))
    in_layers = sum(
        min((max if layout.tiles.splits(axis) else sum)(line.layers) / layout.cells[axis], 1)
        for axis, line in enumerate(mesh.maps)
    )
    is_uneven = sum(not contact.relief.is_flat for contact in mesh.horizons.followed)
    inner = [line.axis.cells - sum(line.layers) for line in mesh.maps] if mesh.is_graded else case.grid.shape
    stored = 1.1 * math.prod(layout.tiles.largest(tuple(inner))) / layout.size  # the layers repeat the edges
    stored = 1 if case.medium.is_cut else stored
    parts = {
        "fields": len(physics.staggers) + len(physics.relays) + ndim * bool(is_uneven) + slots,
        "cut cells": _of_cuts(mesh, physics) / layout.size,
        "layers": in_layers * (ndim if mesh.edges.sponge else len(physics.differentiated(0))),
        "displacement": ndim * any(quantity_of(name, ndim).is_summed for name in case.pictured),
        "rises and heights": (ndim * (ndim - 1) + 2 ** (ndim - 1)) * (is_uneven > MOST_PRODUCTS),
        "material": (ndim + (1 + max(laws, 1)) * len(physics.moduli))
        * min(stored, 1)
        * bool(_arrays(case) or mesh.horizons.strayed or case.medium.is_cut),
        "Fourier derivatives and the work of a transform": (derivatives + 4) * mesh.spectral,
        "temporary arrays": (8 + derivatives + 4 * slots / len(physics.modes)) * portable,
    }
    return sum(parts.values())


def _of_cuts(mesh: Mesh, physics: Physics) -> float:
    """Returns the numbers that cut cells take. Each rank has the whole of their matrices, and its own
    rows."""
    if not mesh.cuts:
        return 0.0
    entries = sum(matrix.nnz for matrix in mesh.cuts.corrections.matrices.values())
    return A_CUT_ENTRY * entries + (len(physics.strains) + 1) * mesh.layout.part.size


def _variables_a_cell(scheme: Scheme) -> float:
    """Returns the memory variables of a cell, on average over the rows that have them and those that have
    not."""
    numbers = sum(math.prod(table.shape) for table in State.of(scheme, displacement=False).memory)
    return numbers / math.prod(scheme.layout.local_table(1).shape)


def estimate(case: Case, dtype: type, portable: bool, tiles: Tiles, plan: Plan | None = None) -> Needs:
    """Returns the needs of the rank with the largest of these tiles, but with the results of all.

    Without a plan, the step, the memory rule and the layers are guessed, on the low side.
    """
    meshes = plan.meshes if plan else [rough_mesh(case)]
    traits = Traits(needs_shear(case), out_of_plane=case.is_out_of_plane)
    physics = plan.scheme.physics if plan else physics_for(case.grid.ndim, traits)
    layouts = [replace(mesh.layout, cells=tiles.largest(mesh.layout.cells), tiles=tiles) for mesh in meshes]
    mesh, layout = meshes[0], layouts[0]
    width, time, arrays = np.dtype(dtype).itemsize, case.time, _arrays(case)
    cells, nodes = float(sum(tier.size for tier in layouts)), float(math.prod(case.grid.shape))
    own_nodes = float(math.prod(tiles.largest(case.grid.shape)))
    modes, lossy = len(physics.modes), any(key[0] == "q" or key == "absorption" for key in case.medium.fields)
    slots = (
        plan.scheme.memory_slots
        if plan
        else lossy * modes * (getattr(case.solver.memory, "variables", 0) or 2)
    )
    packs = [tier.scheme.packs_memory for tier in plan.tiers] if plan else [dtype is np.float32]
    held_by_tier = [_variables_a_cell(tier.scheme) for tier in plan.tiers] if plan else [slots]
    numbers = sum(
        own.size
        * _numbers_a_cell(
            case, tier, own, physics, variables, plan.scheme.material.laws if plan else 0, portable
        )
        - own.size * (variables / 2 - 1) * (is_packed and not portable and slots > 0)
        for tier, own, is_packed, variables in zip(meshes, layouts, packs, held_by_tier, strict=True)
    )
    for (_, scheme, _), own in zip(plan.tiers if plan else (), layouts, strict=False):
        if stiffness := scheme.material.stiffness:
            numbers += own.size * math.prod(stiffness.table.shape) / scheme.layout.size
    pictured = [quantity_of(name, layout.ndim) for name in case.pictured]
    summing = (
        (most_at_once(plan) + 2) * sum(layout.ndim if quantity.is_gradient else 1 for quantity in pictured)
        if plan
        else 0
    )

    spreads = (spread.positions for _, spread in case.firings if spread and spread.positions is not None)
    receivers = max(map(len, spreads), default=0)
    shots = case.shot_line.count if case.shot_line else len(case.firings)
    channels = receivers * len(case.recorded)
    steps = float(plan.steps if plan else time.duration / (time.step or math.inf))
    samples = float(
        sample_count(time.duration, plan.sample_interval if plan else time.sample_interval or time.duration)
    )
    frames = float(case.snapshots.count(time.duration) if case.snapshots else 0)
    wavelets = max(
        len({getattr(source, "wavelet", None) for source in sources}) for sources, _ in case.firings
    )
    points = max(len(sources) for sources, _ in case.firings)
    mapped = case.maps.count(case.grid) if case.maps else 0
    periods, oscillator = len((case.maps and case.maps.periods) or ()), bytes_of_oscillator(layout.ndim - 1)
    held, weights = 0, len(OFFSETS) ** layout.ndim * np.array([channels, points], float)
    if plan and (weights.max() > FEW_WEIGHTS or case.has_plane_waves):
        weights = plan.case.tiles.group.sum(np.sum(list(map(weights_in, plan.by_tier)), axis=0))
    heard, sent = (weights * own_nodes / nodes).tolist()
    if plan and case.maps:
        stream = Stream(plan)
        held = len({KINDS[name] for name in case.maps.record}) * (stream.span + MAP_ROWS) // stream.stride

    grid = Cause("grid.shape", nodes, "nodes", 1e6, "Use a smaller or coarser grid, or single precision")
    if plan and case.solver.accuracy and cells > own_nodes:
        grid = Cause(
            "solver.accuracy",
            cells,
            "cells",
            1e6,
            "Ask for less, or use a smaller model or lower frequencies",
        )
    layers = Cause(
        "boundary.absorbing_cells",
        math.prod(mesh.layout.shape) - nodes,
        "cells in the absorbing layers",
        10 * max(nodes, 1e6),
        "Give fewer",
    )
    rule = Cause(
        "solver.memory.variables", slots / modes, "variables a modulus", 8 * min(nodes / 1e6, 1), "Give fewer"
    )
    listening = Cause("receivers", receivers, "receivers", 1e3, "Record at fewer, or fewer fields")
    mapping = Cause("maps", mapped, "points in a map", 1e3, "Give a larger stride, or limit it to a section")
    shaking = Cause(
        "sources", points, "point sources", 1e3, "Use fewer, or split the shot over more machines"
    )
    firing = Cause(
        "shot_line.count" if case.shot_line else "shots", shots, "shots", 10, "Run fewer at a time"
    )
    stepping = _in_time(case, "time.step" if time.step else None, steps, "steps")
    sampling = _in_time(
        case, "time.sample_interval" if time.sample_interval else None, samples, "samples a trace"
    )
    filming = Cause(
        f"snapshots.{'times' if case.snapshots and case.snapshots.times else 'interval'}",
        frames,
        "snapshots",
        10,
        "Take fewer",
    )
    device = {
        (grid, layers, *[rule] * (slots > 24 * modes)): width * numbers,
        (grid, filming): width * cells * summing,
        (stepping, listening): channels * width * steps + A_RECEIVER_WEIGHT * heard,
        (stepping, shaking): A_WAVELET_STEP * wavelets * steps,
        (mapping,): mapped * len(case.mapped) * (width * MAP_ROWS + A_MAP_POINT),
        (shaking,): A_SOURCE_WEIGHT * sent,
    }
    host = {
        (grid,): own_nodes * 8 * (arrays + 4 * bool(frames) + 4 * len(physics.staggers) * bool(case.initial))
        + bool(mesh.terrain or physics.coupled) * cells * width * layout.ndim
        + A_LINE * sum(layout.cells),
        (sampling, listening): (24 * channels + A_SAMPLE) * samples,
        (stepping,): A_SAMPLE * steps,
        (filming,): A_FRAME * frames,
        (mapping,): mapped * (len(case.mapped) * (width * held + A_MAP_POINT) + periods * oscillator),
    }
    results: dict[tuple[Cause, ...], float] = {
        (sampling, listening, firing): shots * 8 * channels * samples,
        (filming, grid, firing): shots * width * frames * len(case.pictured) * nodes,
        (mapping, firing): shots * 8 * mapped * (periods + len(case.maps.record if case.maps else ())),
    }
    passing = width * max(cells * layout.ndim, channels * steps)
    return Needs(
        sum(device.values()),
        passing,
        sum(host.values()),
        sum(results.values()),
        A_LINE * sum(layout.cells) + A_SAMPLE * (samples + steps) + A_FRAME * frames + A_SHOT * shots,
        own_nodes * 8 * (arrays + 2 * bool(arrays) + 4 * len(physics.staggers) * bool(case.initial)),
        _blame(device | host),
        _blame(results),
    )


def _blame(parts: dict[tuple[Cause, ...], float]) -> Cause:
    """Returns the count that is furthest from the ordinary, in the largest part."""
    return max(max(parts, key=parts.__getitem__), key=lambda cause: cause.count / cause.ordinary)


class OutOfMemory(InputError):
    """Refuses a sound case that this machine is too small for."""


def _refusal(cause: Cause, needed: float, kind: str, free: str, other: str = "") -> OutOfMemory:
    size = f"this run needs about {size_text(needed)} of {kind}, and {free}"
    return OutOfMemory(f"with {cause.count:,.0f} {cause.noun}, {size}. {cause.cure}{other}.", cause.key)


def require_memory(
    needed: float, available: float, cause: Cause, kind: str = "memory", other: str = ""
) -> None:
    if needed > available:
        raise _refusal(cause, needed, kind, f"{size_text(available)} is available", other)


def require_disk(needed: float, folder: Path, cause: Cause) -> None:
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    free = shutil.disk_usage(existing).free + sum(path.stat().st_size for path in folder.glob("*.partial.nc"))
    if needed > free:
        raise _refusal(
            cause, needed, "disk", f"{size_text(free)} is free at {existing}", ", or choose another folder"
        )
