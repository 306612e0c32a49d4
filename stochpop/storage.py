"""The user's cache folder, and writes that are either whole or absent."""

import os
import uuid
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    chosen = os.environ.get("STOCHPOP_CACHE_DIR")
    return Path(chosen) if chosen else user_cache_path("stochpop")


@cache
def source_digest() -> str:
    """Identifies this very code, so that nothing computed by other code is taken for its own."""
    files = sorted(Path(__file__).parent.rglob("*.py"))
    return sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def write_beside(path: Path, content: bytes) -> Path:
    """Write `content` to a hidden neighbour of `path`, ready to be renamed over it."""
    draft = path.with_name(f".stochpop-{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise
    return draft


def write_whole(path: Path, content: bytes) -> None:
    draft = write_beside(path, content)
    try:
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
