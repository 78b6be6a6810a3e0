"""Checkpoints: a NumPy .npz archive, whose members carry checksums, with a JSON header."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from smoskit.errors import InputError
from smoskit.io.atomic import replacing
from smoskit.typing import Host

FORMAT_VERSION = 1
START_AFRESH = "Use --overwrite without --resume to start afresh."


@dataclass
class Progress:
    """How far a run has come."""

    fingerprint: str
    """Of the case, with the contents of its files."""
    engine: dict[str, str]
    timing: dict[str, Any]
    """The time step and the memory rule. A resumed run takes these up, whatever it would choose itself."""
    finished: list[int]
    """Shots."""
    checksums: dict[str, dict[str, int]]
    """Of what has been written to each unfinished file."""
    shot: int | None = None
    """The shot whose state is saved, if any."""
    steps: int = 0


def save_checkpoint(path: Path, progress: Progress, arrays: Mapping[str, Host]) -> None:
    header = json.dumps({"format_version": FORMAT_VERSION, **asdict(progress)})
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, header=np.frombuffer(header.encode(), np.uint8), **arrays)  # type: ignore[arg-type]


@contextmanager
def open_checkpoint(path: Path) -> Iterator[tuple[Progress, Mapping[str, Host]]]:
    """The header, and the arrays, which are read and verified as they are asked for."""
    try:
        with path.open("rb") as file, np.load(file) as archive:
            header = json.loads(archive["header"].tobytes())
            if (version := header.pop("format_version")) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has the format version {version}, from a later smoskit. Upgrade to resume it."
                )
            yield Progress(**header), archive
    except InputError:
        raise
    except Exception as error:  # damage shows as any of a dozen errors of zip, zlib, JSON and NumPy
        raise InputError(f"the checkpoint {path} is damaged ({error}). {START_AFRESH}") from None
