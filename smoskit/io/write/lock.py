"""Gives a folder one writer at a time."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from smoskit.errors import InputError
from smoskit.parallel.process_group import ALONE, ProcessGroup


@contextmanager
def locked(folder: Path | None, group: ProcessGroup = ALONE) -> Iterator[None]:
    """Makes the folder and holds it for the group's leader. The lock ends with the process, however that
    ends."""
    if folder is None or not group.leads or os.name != "posix":
        yield
        return
    import fcntl

    try:
        folder.mkdir(parents=True, exist_ok=True)
        handle = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{folder} cannot be written to: {error.strerror}.", "out") from None
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another run is writing to {folder}. Wait for it, or choose another folder.", "out"
            ) from None
        except OSError:
            pass  # some cluster file systems have no locks
        yield
    finally:
        os.close(handle)
