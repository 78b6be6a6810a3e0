"""The misfit of a case, its gradient, and the wavelets that lower it most."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from scipy import fft, linalg

from smoskit.engine.execute import as_case
from smoskit.engine.options import FitOptions
from smoskit.errors import InputError
from smoskit.formats.write.dataset import write_dataset
from smoskit.inverse.misfits import Comparison, Fitting, Measure, comparisons
from smoskit.inverse.parameters import WAVELET, Values
from smoskit.inverse.ports import Traces
from smoskit.inverse.survey import Survey, as_a_team
from smoskit.model.acquisition.wavelets import Sampled
from smoskit.model.case import Case
from smoskit.parallel.team import team_of
from smoskit.parallel.tiled import Tiled
from smoskit.typing import Host

if TYPE_CHECKING:
    import xarray as xr

DAMPING = 1e-6
"""Frequencies at which the modelled traces have less than this share of their greatest power are not
fitted."""
PERIODS = 3
"""A wavelet may be moved or drawn out by so many periods of the band's centre, to either side."""


@as_a_team
def gradient(
    case: Case | str | PathLike[str],
    observed: Any,
    parameters: str | Iterable[str],
    misfit: str | Measure = "l2",
    **options: Unpack[FitOptions],
) -> tuple[float, "xr.Dataset"]:
    """The misfit between a case's traces and `observed` ones, and its derivative by each parameter."""
    survey, value, values = _in_parts(case, observed, parameters, {**options, "misfit": misfit})
    return value, survey.parameters.dataset(values, survey.plan.times).assign_attrs(misfit=value)


def write_gradient(
    case: Case | str | PathLike[str],
    observed: Any,
    parameters: Iterable[str],
    path: Path,
    options: Mapping[str, Any],
) -> float:
    """As `gradient`, but into a NetCDF file, in which each rank writes its own part. Returns the misfit."""
    with (team := team_of(options.get("comm"))).together():
        survey, value, values = _in_parts(case, observed, parameters, options)
        tiled = {name: each for name, each in values.items() if isinstance(each, Tiled)}
        rest = survey.parameters.dataset(
            {name: values[name] for name in values if name not in tiled}, survey.plan.times
        )
        write_dataset(rest.assign_attrs(misfit=value), path, tiled, team)
    return value


def _in_parts(
    case: Case | str | PathLike[str],
    observed: Any,
    parameters: str | Iterable[str],
    options: Mapping[str, Any],
) -> tuple[Survey, float, Values]:
    """No rank holds more than its own part of the model or of the gradient."""
    fitting, rest = Fitting.take(options)
    survey = Survey(as_case(case).shared_by(team_of(options.get("comm"))), parameters, rest)
    compared = comparisons(survey, observed, fitting)
    with survey:
        return survey, *survey.gradient(compared)


@as_a_team
def estimate_wavelet(case: Case | str | PathLike[str], observed: Any, **options: Unpack[FitOptions]) -> Case:
    """The case with the wavelets of each shot filtered to fit the `observed` traces best, by least
    squares."""
    fitting, rest = Fitting.take(options)
    with Survey(case, WAVELET, rest) as survey:
        wavelets = best_wavelets(survey, comparisons(survey, observed, fitting))
    interval = survey.plan.sample_interval
    survey.parameters.use_wavelets(Sampled(each, interval) for each in wavelets)
    fitted, given = survey.parameters.read, as_case(case)
    time = fitted.time.replace(sample_interval=interval)
    return fitted.replace(time=time, snapshots=given.snapshots, maps=given.maps, output=given.output)


def best_wavelets(survey: Survey, compared: list[Comparison]) -> Host:
    """For each source of each shot in turn. A shot gets the filter that turns its traces into the
    observed."""
    times, found = survey.plan.times, []
    reach = min(round(PERIODS / survey.plan.band.centre / times[1]), len(times) - 1)
    for (sources, _), modelled, comparison in zip(
        survey.plan.case.firings, survey.traces(), compared, strict=True
    ):
        taps = _matching_filter(modelled, comparison, reach)
        found += [np.convolve(each.wavelet(times), taps)[reach : reach + len(times)] for each in sources]
    return np.array(found)


def _matching_filter(modelled: Traces, comparison: Comparison, reach: int) -> Host:
    """Wiener's, with taps from −reach to reach. What the data do not tell is left as it is."""
    ours, theirs = (
        np.concatenate([comparison.prepared(name, traces[name]) for name in modelled])
        for traces in (modelled, comparison.observed)
    )
    if not ours.any():
        raise InputError("has a shot whose modelled traces are zero wherever there are data.", "observed")
    size = fft.next_fast_len(ours.shape[1] + 2 * reach + 1, real=True)
    ours, theirs = (fft.rfft(each, size) for each in (ours, theirs))
    power, cross = (np.abs(ours) ** 2).sum(axis=0), (ours.conj() * theirs).sum(axis=0)
    damping, scale = DAMPING * power.max(), np.abs(cross).sum() / power.sum()
    wanted = np.roll(fft.irfft(cross + damping * scale * (comparison.band is not None), size), reach)
    return linalg.solve_toeplitz(fft.irfft(power + damping, size)[: 2 * reach + 1], wanted[: 2 * reach + 1])
