"""A result folder: one writer at a time, results that appear whole, nothing of the user's lost.

New files are gathered in WORK/staging. Renaming that to WORK/ready is the moment at which they
become the result; they are then moved into place, and readers look in WORK/ready first.
"""

import contextlib
import json
import os
import shutil
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path

from filelock import FileLock, Timeout

from .._errors import BacktestError

WORK = ".thetafolio-work"
_LOCK = ".thetafolio-lock"
_CONTENTS = "contents.json"
_LITTER = {WORK, _LOCK, ".DS_Store", "Thumbs.db", "desktop.ini"}
# Seconds between attempts at a file that is held open: two and a half in all.
_PAUSES = tuple(0.01 * 2**attempt for attempt in range(8))


class StoppedError(BacktestError):
    """The work was stopped from outside, through no mistake in its input. It can be resumed."""


class Folder:
    """`names` are the files that may be written or removed; the last marks a finished result."""

    def __init__(self, path: Path, names: Sequence[str], *, resumable: bool = True) -> None:
        self.path, self.work = path, path / WORK
        self._names, self._resumable = names, resumable

    @contextlib.contextmanager
    def claimed(
        self, *, resume: bool, overwrite: bool, inputs: Collection[str] = ()
    ) -> Iterator[None]:
        """Hold the folder for writing. `inputs` are files that may be there already."""
        if resume and overwrite:
            raise BacktestError("--resume and --overwrite exclude each other; choose one")
        if self.path.exists() and not self.path.is_dir():
            raise BacktestError(f"{self.path} is a file; name a folder for the results")
        with self._created(), self._locked():
            self.settle()
            self._require_free(resume or overwrite, inputs)
            if overwrite:
                shutil.rmtree(self.work, ignore_errors=True)
            self.work.mkdir(exist_ok=True)
            try:
                yield
            except BaseException as error:
                # An interruption or a full disk can be resumed; a mistake in the input cannot.
                stopped = isinstance(error, StoppedError) or not isinstance(error, ValueError)
                if not ((stopped or resume) and self._unfinished()):
                    shutil.rmtree(self.work, ignore_errors=True)
                raise

    def publish(self, files: Mapping[str, bytes]) -> None:
        staging = self.work / "staging"
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            for name, content in {**files, _CONTENTS: json.dumps(list(files)).encode()}.items():
                replace_file(staging / name, content)
            _patiently(staging.rename, self.work / "ready")
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        self.settle()

    def read(self) -> dict[str, bytes]:
        """The files of the latest finished result, even if its writer was stopped mid-way."""
        while True:
            before = self._version()
            files = {}
            for name in self._ready_names() or self._names:
                for place in (self.work / "ready", self.path):
                    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
                        files[name] = (place / name).read_bytes()
                        break
            if self._version() == before:
                return files

    def _version(self) -> tuple[bool, int | None]:
        marker = self.path / self._names[-1]
        return bool(self._ready_names()), marker.stat().st_mtime_ns if marker.exists() else None

    def _ready_names(self) -> list[str]:
        try:
            return list(json.loads((self.work / "ready" / _CONTENTS).read_bytes()))
        except (FileNotFoundError, NotADirectoryError):
            return []

    def clear(self) -> bool:
        """Remove the result, if there is one of ours."""
        self.settle()
        if finished := self._finished():
            for name in reversed(self._names):
                _remove(self.path / name)
        return finished

    def settle(self) -> None:
        """Move the files that are ready into place."""
        if not (ready := self._ready_names()):
            return
        _remove(self.work / "checkpoint.json")
        for name in self._names:
            if name not in ready:
                _remove(self.path / name)
            elif (self.work / "ready" / name).exists():
                _patiently((self.work / "ready" / name).replace, self.path / name)
        _patiently(shutil.rmtree, self.work)

    def _unfinished(self) -> bool:
        return (self.work / "checkpoint.json").exists() or bool(self._ready_names())

    def _finished(self) -> bool:
        try:
            marker = json.loads((self.path / self._names[-1]).read_bytes())
            return "format_version" in marker and "thetafolio" in marker["versions"]
        except (OSError, ValueError, TypeError, KeyError):
            return False

    def _require_free(self, may_exist: bool, inputs: Collection[str]) -> None:
        if self._finished() or self._unfinished():
            if not may_exist:
                state = "an unfinished" if self._unfinished() else "a finished"
                raise BacktestError(
                    f"{self.path} already holds {state} run; choose another folder, "
                    + ("continue it with --resume, " if self._resumable else "")
                    + "or replace it with --overwrite"
                )
        elif others := sorted({p.name for p in self.path.iterdir()} - _LITTER - set(inputs)):
            raise BacktestError(
                f"{self.path} holds other files, such as {others[0]}, and is left as it is; "
                "choose a new or empty folder"
            )

    @contextlib.contextmanager
    def _created(self) -> Iterator[None]:
        missing = [folder for folder in (self.path, *self.path.parents) if not folder.exists()]
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            yield
        finally:
            with contextlib.suppress(OSError):  # only those that stayed empty go
                for folder in missing:
                    folder.rmdir()

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        lock = FileLock(self.path / _LOCK, timeout=0)
        try:
            lock.acquire()
        except Timeout:
            raise BacktestError(
                f"another run is writing to {self.path}; wait for it, or choose another folder"
            ) from None
        try:
            yield
        finally:
            # Removed while held: a rival that locks the removed file notices, and tries again.
            with contextlib.suppress(OSError):
                (self.path / _LOCK).unlink()
            lock.release()


def replace_file(path: Path, content: bytes | memoryview) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        _patiently(draft.replace, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def _remove(path: Path) -> None:
    with contextlib.suppress(FileNotFoundError):
        _patiently(Path.unlink, path)


def _patiently(action: Callable[[Path], object], path: Path) -> None:
    """Windows refuses to move or remove a file while a virus scanner or a reader has it open."""
    for pause in _PAUSES:
        try:
            action(path)
            return
        except PermissionError:
            time.sleep(pause)
    action(path)
