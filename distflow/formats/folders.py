"""Output folders that appear whole or not at all, and never replace what distflow did not write."""

import json
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distflow.model.errors import DistflowError, InputError

MANIFEST = ".distflow.json"
"""Says what kind of folder this is, in which format version, and lists the files written with their sizes."""


def check_replaceable(folder: Path, kind: str) -> None:
    """Refuse a place that holds anything but an earlier folder of this kind, as it was written."""
    try:
        existing = next(parent for parent in (folder, *folder.absolute().parents) if parent.exists())
        if not existing.is_dir():
            raise InputError(f"{existing}: this is a file, so the {kind} cannot be written to {folder}")
        home = existing.resolve().parent if existing == folder else existing
        if not os.access(home, os.W_OK | os.X_OK):
            raise InputError(f"{folder}: cannot write in {home}")
        if existing != folder:
            return
        if folder.resolve() == Path.cwd() or os.path.ismount(folder.resolve()):
            raise InputError(f"{folder}: the {kind} replaces its folder whole, so name a new one inside this")
        written = _written(folder, kind)
        for name, size in _sizes(folder).items():
            if written.get(name) != size:
                cause = (
                    "has changed since distflow wrote it" if name in written else f"is not part of a distflow {kind}"
                )
                raise InputError(f"{folder}: {name} {cause}; choose a new or empty folder")
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None


@contextmanager
def replacing(folder: Path, kind: str, version: int) -> Iterator[Path]:
    """Yields a draft folder to fill. It takes the place of `folder` only if nothing goes wrong."""
    check_replaceable(folder, kind)
    target = folder.resolve()
    draft, old = (target.with_name(f".{target.name}.{secrets.token_hex(4)}.{role}") for role in ("draft", "old"))
    try:
        draft.mkdir(parents=True)
        yield draft
        (draft / MANIFEST).write_text(json.dumps({"kind": kind, "format": version, "files": _sizes(draft)}))
        for file in draft.rglob("*"):
            if file.is_file():
                with file.open("rb+") as handle:
                    os.fsync(handle.fileno())
        check_replaceable(folder, kind)
        if target.exists():
            target.rename(old)
        draft.rename(target)
    except OSError as error:
        raise DistflowError(f"{folder}: the {kind} was not written: {error.strerror or error}") from None
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        shutil.rmtree(draft, ignore_errors=True)
        shutil.rmtree(old, ignore_errors=True)


def _sizes(folder: Path) -> dict[str, int]:
    files = (file for file in folder.rglob("*") if file.is_symlink() or not file.is_dir())
    return {file.relative_to(folder).as_posix(): file.lstat().st_size for file in files if file != folder / MANIFEST}


def _written(folder: Path, kind: str) -> dict[str, int]:
    try:
        manifest = json.loads((folder / MANIFEST).read_text())
        return dict(manifest["files"]) if manifest["kind"] == kind else {}
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return {}
