"""Provides the arrays of a checkpoint up to format 4, by the names that they have today.

Those formats numbered the fields, had the plain deviators as modes, and recorded a further part of the
vertical strain on a lossy free surface. Up to format 3, the records also had every step of the maps' points.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import fft

from smoskit.acquisition.maps import Mapper
from smoskit.acquisition.shot import ShotPlan
from smoskit.io.legacy.first_state import state_of_format_1
from smoskit.io.write.checkpoint import Progress
from smoskit.plan.plan import Plan
from smoskit.stepping.state import State
from smoskit.typing import Host

DEVIATORS = {"xx − zz": [2.0], "xx − yy": [1.0, -1.0], "xx + yy − 2 zz": [3**0.5, 3**0.5]}
"""Each of today's modes is this sum of the deviators along x and y."""


class EarlierState(Mapping[str, Host]):
    """Converts each array when it is asked for."""

    def __init__(self, progress: Progress, saved: Mapping[str, Host], plan: Plan, shot: ShotPlan) -> None:
        self._plan, self._saved, self._state = plan, saved, State.of(plan.scheme, plan.displacement)
        if progress.format_version == 1:
            self._saved = state_of_format_1(plan.scheme, self._state, saved, progress, len(shot.columns))
        records, self._shared = self._saved["records"], {}
        if progress.format_version < 4 and plan.case.maps:
            mapper, points = Mapper(plan, shot), shot.listening("maps")
            mapper.take(points.scattered(records[: progress.steps + 1, : len(points.near)]))
            records, self._shared = records[: progress.steps + 1, len(points.near) :], mapper.saved()
        self._shared["records"] = self._with_lag(records, len(shot.positions), progress.steps + 1)

    def __iter__(self) -> Iterator[str]:
        return iter(self._saved)

    def __len__(self) -> int:
        return len(self._saved)

    def __getitem__(self, name: str) -> Host:
        scheme, (table, _, part) = self._plan.scheme, name.partition("_")
        if name in self._shared:
            return self._shared[name]
        if table == "memory":
            return self._memory(int(part))
        if table.startswith("absorbed"):
            return self._saved[f"{table}_{self._state.tables()[table].number(part)}"]
        if table not in ("fields", "displacement"):
            return self._saved[name]
        names = list(scheme.physics.staggers)
        return self._saved[f"{table}_{names.index(part)}"] if part in names else np.zeros(scheme.layout.shape)

    def _memory(self, slot: int) -> Host:
        slots = self._plan.scheme.slots
        mode, span = next((mode, own) for mode, own in slots.items() if slot in own)
        if mode not in DEVIATORS:
            return self._saved[f"memory_{slot}"]
        first = slots["bulk"].stop + slot - span.start
        return np.asarray(
            sum(
                factor * self._saved[f"memory_{first + n * len(span)}"]
                for n, factor in enumerate(DEVIATORS[mode])
            )
        )

    def _with_lag(self, records: Host, receivers: int, rows: int) -> Host:
        """Adds the last columns, if they are the lag, to the strains.

        They were to be filtered by (2/π) ln(iω/ω₁).
        """
        plan, names = self._plan, self._plan.case.recorded
        records, lag = np.split(np.array(records), [receivers * len(names)], axis=1)
        if lag.size:
            size = fft.next_fast_len(3 * rows, real=True)
            fade = np.exp(-20 / size * np.arange(rows))[:, None]
            rate = 2 * np.tanh(10 / size + 1j * np.pi * fft.rfftfreq(size))[:, None]
            gain = 2 / np.pi * np.log(rate / (2 * np.pi * plan.band.centre * plan.scheme.step))
            lagged = fft.irfft(gain * fft.rfft(lag[:rows] * fade, size, axis=0), size, axis=0)[:rows] / fade
            for number in (number for number, name in enumerate(names) if name in ("ezz", "divergence")):
                records[:rows, number * receivers : (number + 1) * receivers] += lagged
        return records
