"""What an inversion has computed, kept on disk so that it can be taken up again.

The optimiser has a state that cannot be saved. But it is deterministic, so giving it the same misfits and
gradients again brings it to the same place, without a wave being run.
"""

import hashlib
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from smoskit.errors import InputError
from smoskit.formats.write.atomic import replacing
from smoskit.parallel.team import ALONE, Team

FORMAT_VERSION, NAME = 1, "journal"
Entry = dict[str, Any]


def digest(*parts: object) -> str:
    own = hashlib.sha256()
    for part in parts:
        own.update(np.ascontiguousarray(part).data if isinstance(part, np.ndarray) else repr(part).encode())
    return own.hexdigest()


class Journal:
    """With no folder it keeps nothing. `identity` tells this inversion from any other."""

    def __init__(
        self, folder: Path | None, identity: str, resume: bool, overwrite: bool, team: Team = ALONE
    ) -> None:
        self._folder, self._identity, self._count = folder and folder / NAME, identity, 0
        self._team = team
        if not self._folder or not team.leads:
            return
        if (old := sorted(self._folder.glob("[0-9]*.npz"))) and not overwrite:
            if not resume:
                raise InputError(
                    f"{folder} holds an inversion. Add --resume to go on with it, or --overwrite.", "out"
                )
            if (first := self._read(old[0])) and str(first["identity"]) != identity:
                reason = f"{folder} holds another inversion: its case, data or options differ."
                raise InputError(f"{reason} Restore them, or use --overwrite without --resume.", "resume")
        for path in old * (overwrite and not resume):
            path.unlink()
        self._folder.mkdir(parents=True, exist_ok=True)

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

    def recall(self, question: str, compute: Callable[[], Entry]) -> Entry:
        """The next entry, if it answers this question; or else a new one."""
        if not self._folder:
            return compute()
        path, self._count = self._folder / f"{self._count:06}.npz", self._count + 1
        entry = self._team.once(lambda: self._read(path))
        if entry is None or (str(entry["identity"]), str(entry.get("question"))) != (
            self._identity,
            question,
        ):
            entry = compute()
            if self._team.leads:
                with replacing(path) as scratch, scratch.open("wb") as file:
                    np.savez(
                        file,
                        format_version=FORMAT_VERSION,
                        identity=self._identity,
                        question=question,
                        **entry,
                    )
        return entry
