"""Keeps what an inversion or a migration has computed on disk, so that it can be taken up again.

The optimiser has a state that cannot be saved. But it is deterministic, so giving it the same misfits and
gradients again brings it to the same place, without a wave being run.
"""

import hashlib
import json
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from smoskit.adjoint.survey import Survey
from smoskit.case.base import Description
from smoskit.errors import InputError
from smoskit.inversion.misfits import Comparison
from smoskit.io.write.atomic import replacing
from smoskit.io.write.case_record import fingerprint
from smoskit.io.write.dataset import claim
from smoskit.io.write.lock import locked
from smoskit.typing import Host

FORMAT_VERSION = 2
"""The settings, the probe and the moments of an entry are optional, as format 1 has none."""
FOLDERS = {"an inversion": "journal", "a migration": "image.journal"}
Entry = dict[str, Any]


def digest(*parts: object) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(
            np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else repr(part).encode()
        )
    return hashed.hexdigest()


class Question(NamedTuple):
    """Holds what an entry answers."""

    exact: str
    """This is the digest of all that the answer depends on."""
    topic: str = ""
    """This is the digest of all but the model."""
    moments: tuple[float, ...] = ()
    """They tell the model but for its last bits, in which the optimiser differs from machine to machine."""

    @classmethod
    def about(cls, model: Iterable[Host], *topic: object, kind: str = "") -> "Question":
        arrays = list(model)
        moments = (
            float(np.abs(np.ravel(array)) @ np.linspace(1, 2, np.size(array)) ** power)
            for array in arrays
            for power in (0, 4)
        )
        return cls(kind + digest(*arrays, *topic), kind + digest(*topic), tuple(moments))

    def is_answered_by(self, entry: Entry) -> bool:
        return str(entry.get("question")) == self.exact or (
            bool(self.topic)
            and str(entry.get("topic")) == self.topic
            and np.allclose(entry["moments"], self.moments, rtol=1e-11, atol=0)
        )


class JournalOptions(Description):
    """Holds the options that say where the work is kept."""

    out: Path | None = None
    resume: bool = False
    overwrite: bool = False

    def _check(self) -> None:
        if self.resume and not self.out:
            raise InputError("is needed to resume. Name a folder.", "out")


class Journal:
    """Keeps the results of some work in order. With no folder it keeps nothing."""

    def __init__(self, work: str, survey: Survey, keeping: JournalOptions) -> None:
        self._work, self._survey, self._keeping, self._group = work, survey, keeping, survey.group
        self._folder, self._count = keeping.out and keeping.out / FOLDERS[work], 0
        self._stamp: Entry = {}

    @contextmanager
    def opened(self, result: str, compared: list[Comparison], misfit: Any, **settings: Any) -> Iterator[None]:
        """Holds the folder, in which a file of the name `result` will be written, and refuses other
        work's."""
        keeping, survey = self._keeping, self._survey
        with locked(keeping.out, self._group):
            if keeping.out:
                if self._group.leads:
                    claim(keeping.out / result, keeping.resume or keeping.overwrite)
                data = (
                    array
                    for comparison in compared
                    for table in (comparison.observed, comparison.weights)
                    for array in table.values()
                )
                named = getattr(misfit, "__name__", misfit)
                if " at 0x" in repr(named):  # an address differs from process to process
                    named = type(misfit).__name__
                self._stamp = {
                    "identity": digest(fingerprint(survey.plan.case), survey.parameters.names, named, *data),
                    "settings": json.dumps(settings | {"precision": np.dtype(survey.plan.scheme.dtype).name}),
                    "probe": np.array([comparison.probe for comparison in compared if callable(misfit)]),
                }
                if self._group.leads:
                    self._make_way()
            yield

    def _make_way(self) -> None:
        keeping = self._keeping
        assert self._folder is not None
        old = sorted(self._folder.glob("[0-9]*.npz"))
        if old and not (keeping.resume or keeping.overwrite):
            raise InputError(
                f"{keeping.out} holds {self._work}. Add --resume to go on with it, or --overwrite.", "out"
            )
        if keeping.resume and (differs := self._difference(next(filter(None, map(self._read, old)), None))):
            if not keeping.overwrite:
                reason = f"{keeping.out} holds another {self._work.split()[1]}: its {differs}."
                raise InputError(f"{reason} Restore that, or use --overwrite without --resume.", "resume")
        elif keeping.resume:
            old = []
        for path in old:
            path.unlink()
        self._folder.mkdir(parents=True, exist_ok=True)

    def _difference(self, entry: Entry | None) -> str:
        """Says how the work that wrote an entry differs from this, if it does."""
        if entry is None:
            return ""
        if str(entry["identity"]) != self._stamp["identity"]:
            return "case, data, weights or misfit differ"
        if "settings" not in entry:
            return ""
        old, new = entry["probe"], self._stamp["probe"]
        if old.shape != new.shape or not np.allclose(old, new, rtol=1e-6, atol=0):
            return "misfit differs"
        old = json.loads(str(entry["settings"]))
        for key, value in json.loads(self._stamp["settings"]).items():
            both = min(len(value), len(old[key])) if key == "bands" else 0  # more may follow
            if (value[:both] != old[key][:both]) if both else value != old[key]:
                return f"setting `{key}` differs"
        return ""

    def _read(self, path: Path) -> Entry | None:
        with (
            suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
            path.open("rb") as file,
            np.load(file) as archive,
        ):
            if archive["format_version"] > FORMAT_VERSION:
                return {"identity": np.array("from a later release")}
            return dict(archive)
        return None

    def _next(self, question: Question) -> Entry | None:
        """Goes on to the next entry, and gives it if it answers this question."""
        self._count += 1
        entry = self._group.once(lambda: self._read(self._path)) if self._folder else None
        is_ours = entry and str(entry["identity"]) == self._stamp.get("identity")
        return entry if entry and is_ours and question.is_answered_by(entry) else None

    @property
    def _path(self) -> Path:
        assert self._folder is not None
        return self._folder / f"{self._count - 1:06}.npz"

    def _write(self, question: Question, entry: Entry) -> None:
        if self._folder and self._group.leads:
            with replacing(self._path) as scratch, scratch.open("wb") as file:
                asked: Entry = dict(zip(("question", "topic", "moments"), question, strict=True))
                np.savez(file, format_version=FORMAT_VERSION, **asked, **self._stamp, **entry)

    def recall(self, question: Question, compute: Callable[[], Entry]) -> Entry:
        """Returns the next entry, if it answers this question; or else a new one."""
        if (entry := self._next(question)) is None:
            self._write(question, entry := compute())
        return entry

    def total(self, question: Question, terms: Callable[[int], Iterator[Host]]) -> Host:
        """Adds up what `terms` gives for the shots from some number on, and keeps the sum after each."""
        entry = self._next(question) or {"sum": 0.0, "shots": 0}
        if entry["shots"] < self._survey.count:
            for term in terms(int(entry["shots"])):
                self._write(question, entry := {"sum": entry["sum"] + term, "shots": entry["shots"] + 1})
        return np.asarray(entry["sum"])
