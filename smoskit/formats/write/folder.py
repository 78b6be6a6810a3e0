"""A run's output folder, and the rules that keep anything in it from being lost."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from smoskit.errors import InputError
from smoskit.formats.write.atomic import SCRATCH_SUFFIX
from smoskit.formats.write.checkpoint import START_AFRESH, Progress, open_checkpoint, save_checkpoint
from smoskit.formats.write.segy import SUFFIXES
from smoskit.formats.write.store import Contents, FileStore
from smoskit.model.fields import quantities
from smoskit.typing import Host

CHECKPOINT = "checkpoint.npz"


class OutputFolder:
    """Files are `NAME.partial.nc` until the run is done.

    `traces.nc` appears last, and marks a finished result.
    """

    def __init__(self, path: Path, resume: bool, overwrite: bool) -> None:
        self.path, self._resume, self._overwrite = path, resume, overwrite
        self.checkpoint = path / CHECKPOINT
        self.stores: dict[str, FileStore] = {}
        self._lock: int | None = None
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file. Name a folder.", "out")
        if not (resume or overwrite):
            self._protect_result()
            if self.checkpoint.exists():
                raise InputError(
                    f"{path} holds an unfinished run. Use --resume to go on, or --overwrite to start afresh.",
                    "out",
                )

    def final(self, name: str) -> Path:
        return self.path / f"{name}.nc"

    def partial(self, name: str) -> Path:
        return self.path / f"{name}.partial.nc"

    def gathers(self, field: str, form: str) -> Path:
        return self.path / f"traces_{field}.{SUFFIXES[form]}"

    def saved_progress(self) -> Progress | None:
        """That of the run to be resumed, if there is one."""
        if not (self._resume and self.checkpoint.exists()):
            return None
        with open_checkpoint(self.checkpoint) as (progress, _):
            return progress

    def holds_result_of(self, fresh: Progress, gathers: list[Path]) -> bool:
        """Whether a run to be resumed has finished already."""
        import h5py

        under_way = self.checkpoint.exists() and self.partial("traces").exists()
        if (
            not self._resume
            or under_way
            or not all(path.exists() for path in (self.final("traces"), *gathers))
        ):
            return False
        with suppress(OSError, KeyError), h5py.File(self.final("traces"), "r") as file:
            if (file.attrs["fingerprint"], file.attrs["precision"]) == (
                fresh.fingerprint,
                fresh.engine["precision"],
            ):
                self.checkpoint.unlink(missing_ok=True)
                return True
        return False

    def open(self, fresh: Progress, contents: Mapping[str, Contents]) -> Progress:
        """Lay out the files, or take up those of the checkpoint. Returns the progress so far."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._take_lock()
            for scratch in self.path.glob(f"*{SCRATCH_SUFFIX}"):
                if scratch.name.startswith(("traces", "snapshots", CHECKPOINT)):
                    scratch.unlink()
            if self._resume and self.checkpoint.exists():
                return self._take_up(fresh, contents)
            if not self._overwrite:
                self._protect_result()
            for stale in (self.checkpoint, self.partial("snapshots")):
                stale.unlink(missing_ok=True)
            self.stores = {name: FileStore(self.partial(name), each) for name, each in contents.items()}
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be written: {error.strerror or error}. "
                "Make room, or choose another folder.",
                "out",
            ) from None
        return fresh

    def save(self, progress: Progress, arrays: Iterable[tuple[str, Host]]) -> None:
        for store in self.stores.values():
            store.flush()
        progress.checksums = {name: store.checksums for name, store in self.stores.items()}
        save_checkpoint(self.checkpoint, progress, arrays)

    def clear_old_result(self) -> None:
        """Make way for a new result, so that no file of an old one can be mistaken for part of it."""
        gathers = (self.gathers(field, form) for field in quantities(3) for form in SUFFIXES)
        for old in (self.final("traces"), *gathers):
            old.unlink(missing_ok=True)
        if "snapshots" not in self.stores:
            self.final("snapshots").unlink(missing_ok=True)

    def publish(self) -> None:
        for name, store in sorted(self.stores.items()):  # snapshots, then traces
            store.flush()
            store.path.replace(self.final(name))
        self.checkpoint.unlink(missing_ok=True)

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _protect_result(self) -> None:
        if self.final("traces").exists():
            raise InputError(
                f"{self.path} holds a finished result. Use --overwrite to replace it, or another folder.",
                "out",
            )

    def _take_lock(self) -> None:
        if os.name == "posix":
            import fcntl

            self._lock = os.open(self.path, os.O_RDONLY)
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"another run is writing to {self.path}. Wait for it, or choose another folder.", "out"
                ) from None
            except OSError:
                pass  # some cluster file systems have no locks

    def _take_up(self, fresh: Progress, contents: Mapping[str, Contents]) -> Progress:
        with open_checkpoint(self.checkpoint) as (progress, _):
            if progress.fingerprint != fresh.fingerprint:
                raise InputError(
                    f"the checkpoint {self.checkpoint} is from another case: "
                    f"the case or its files have changed. {START_AFRESH}"
                )
            if progress.engine != fresh.engine:
                flags = " ".join(f"--{key} {value}" for key, value in progress.engine.items())
                raise InputError(
                    f"the checkpoint {self.checkpoint} was made with {flags}. Resume with the same."
                )
            for name, each in contents.items():
                if name == "snapshots" and not self.partial(name).exists() and self.final(name).exists():
                    self.final(name).replace(self.partial(name))  # the run was stopped while it published
                if not self.partial(name).exists():
                    raise InputError(
                        f"{self.partial(name)}, which the checkpoint needs, is missing. {START_AFRESH}"
                    )
                self.stores[name] = FileStore(self.partial(name), each, progress.checksums[name])
                if not self.stores[name].is_intact():
                    raise InputError(
                        f"{self.partial(name)}, which the checkpoint needs, is damaged. {START_AFRESH}"
                    )
        return progress
