"""Writes the traces in the formats that a case asks for, beside NetCDF."""

from functools import partial

from smoskit.engine.contents import geometry, levels, traces_contents
from smoskit.engine.result import open_dataset
from smoskit.io.write import das, streams
from smoskit.io.write.folder import OutputFolder
from smoskit.io.write.segy import SUFFIXES, microseconds, write_gathers
from smoskit.plan.plan import Plan
from smoskit.typing import Host


def refuse_unfit(plan: Plan) -> None:
    """Refuses before the run what a format cannot hold, or a library that is missing."""
    case, formats = plan.case, set(plan.case.output.formats)
    if formats & SUFFIXES.keys():
        microseconds(plan.sample_interval, len(plan.times))
    for form in formats & streams.LONGEST.keys():
        coordinates = traces_contents(case, plan.times, {}).coordinates
        streams.refuse_unfit(
            form, {key: coordinate[1] for key, coordinate in coordinates.items()}, plan.sample_interval
        )
    if "dasdae" in formats:
        das.library()


def export(plan: Plan, folder: OutputFolder) -> None:
    case, store = plan.case, folder.stores["traces"]
    formats = set(case.output.formats)

    def gather(name: str, shot: int) -> Host:
        return store.read(name, (shot,) * case.is_survey)

    for form in formats & SUFFIXES.keys():
        for name in case.recorded:
            notes = [f"Field {name}, in {store.contents.units[name]}", case.title or ""]
            path, interval = folder.gathers(name, form), plan.sample_interval
            write_gathers(
                path, form, notes, interval, geometry(case), partial(levels, case), partial(gather, name)
            )
    if not formats - SUFFIXES.keys():
        return
    with open_dataset(store.path) as traces:
        for shot in range(len(case.firings)) if formats & streams.LONGEST.keys() else ():
            stream = streams.to_stream(traces, shot)
            if "mseed" in formats:
                streams.write_mseed(stream, folder.miniseed(shot))
            if "sac" in formats:
                streams.write_sac(stream, folder.sac, f"shot{shot}." * case.is_survey)
        if "dasdae" in formats:
            das.write_dasdae(traces, folder.dasdae)
