"""Puts a run's files into a folder, all or none, and harms no file that is not stochpop's own.

A hidden list records the files that stochpop wrote, with their digests. A listed file that is unchanged may
be replaced, or removed when it is stale. Any other file in the way is moved aside.
"""

from __future__ import annotations

import itertools
import json
import os
import re
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from hashlib import file_digest
from pathlib import Path

from stochpop.errors import RunError, refusal
from stochpop.storage import Content, digest_of, pieces_of, write_beside

LISTING, REPORT = ".stochpop-files.json", "report.json"
ABANDONED_SECONDS = 600  # a draft this old belongs to a run that was killed


@dataclass(frozen=True)
class Published:
    written: list[Path]
    moved_aside: list[Path]
    other_results: Path | None


def require_writable(folder: Path) -> None:
    """Creates nothing that stays."""
    try:
        existing = next(
            path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path)
        )
        with tempfile.TemporaryFile(dir=existing):
            pass
    except (OSError, ValueError) as error:
        cause = f"the folder '{folder}' cannot be written: {getattr(error, 'strerror', error)}"
        raise refusal(cause, "Choose another with --out.") from None


def _listed(folder: Path) -> dict[str, list[str]]:
    with suppress(OSError, ValueError, AttributeError, TypeError):
        content = json.loads((folder / LISTING).read_bytes())
        return {name: list(digests) for name, digests in content.items() if Path(name).name == name}
    return {}


def _is_ours(path: Path, listed: Mapping[str, list[str]]) -> bool:
    if path.name not in listed or not path.is_file():
        return False
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest() in listed[path.name]


def _moved_aside(path: Path) -> Path:
    names = (path.with_name(f"{path.stem}.kept{k or ''}{path.suffix}") for k in itertools.count())
    return path.rename(next(name for name in names if not os.path.lexists(name)))


def _command(report: bytes) -> str | None:
    named = re.search(rb'"command":"([a-z-]+)"', report[:100])
    return named[1].decode() if named else None


def _other_results_kept(folder: Path, listed: Mapping[str, list[str]], report: bytes) -> Path | None:
    """Only a rerun may replace results. Those of another command are copied into a folder of their own."""
    if not _is_ours(folder / REPORT, listed):
        return None
    with (folder / REPORT).open("rb") as file:
        command = _command(file.read(100))
    if command in (None, _command(report)):
        return None
    earlier = {name: (folder / name).read_bytes() for name in listed if _is_ours(folder / name, listed)}
    publish(kept := folder / f"earlier-{command}", earlier)
    return kept


def publish(folder: Path, files: Mapping[str, Content]) -> Published:
    """Everything is on the disk before anything is replaced. The last of `files` is put in place last."""
    drafts, moved = [], []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        old, new = _listed(folder), {name: [digest_of(content)] for name, content in files.items()}
        others = _other_results_kept(folder, old, next(pieces_of(files.get(REPORT, b""))))
        # While files are being replaced, the list owns both versions, so that a kill orphans neither.
        both = {name: old.get(name, []) + new.get(name, []) for name in old | new}
        steps = [(LISTING, json.dumps(both).encode()), *files.items(), (LISTING, json.dumps(new).encode())]
        for name, content in steps:
            drafts.append(write_beside(folder / name, content))
        for name in old.keys() - new.keys():
            if _is_ours(folder / name, old):
                (folder / name).unlink()
        for (name, _), draft in zip(steps, drafts, strict=True):
            if name != LISTING and os.path.lexists(folder / name) and not _is_ours(folder / name, both):
                moved.append(_moved_aside(folder / name))
            draft.replace(folder / name)
        drafts = [
            d for d in folder.glob(".stochpop-*.part") if d.stat().st_mtime < time.time() - ABANDONED_SECONDS
        ]
    except OSError as error:
        raise RunError(f"the results cannot be written to '{folder}': {error.strerror}") from None
    finally:
        for draft in drafts:
            with suppress(OSError):
                draft.unlink()
    return Published([folder / name for name in files], moved, others)
