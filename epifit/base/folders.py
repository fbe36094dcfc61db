"""Output folders: a set of result files is replaced together, and other work is left alone."""

import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from epifit.base.errors import InputError
from epifit.base.files import PathLike, cannot_write, write_text

_MARKER = ".epifit"
_STAGING = ".epifit-staging-"
_READY = ".epifit-ready"


def claim_folder(path: PathLike, owner: str, *, overwrite: bool = False) -> Path:
    """Make ``path`` the output folder of ``owner``, a line that says what is written there.

    A new or empty folder is taken, and so is one that the same owner wrote before. Anything else
    is other work, and needs ``overwrite``. Call this before long work, so that it fails early.
    """
    folder = Path(path)
    marker = folder / _MARKER
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: this is a file. Name a folder for the results.")
        finish_interrupted_write(folder)
        visible = folder.is_dir() and any(not f.name.startswith(".") for f in folder.iterdir())
        previous = marker.read_text("utf-8", "replace").strip() if marker.is_file() else None
    except OSError as error:
        raise cannot_write(folder, error) from None
    if visible and previous != owner.strip() and not overwrite:
        held = f"other results ({previous[:100]})" if previous else "other files"
        raise InputError(
            f"{folder}: this folder holds {held}. Choose another folder, or pass --overwrite "
            "(overwrite=True in Python) to replace the files that share a name with the new ones."
        )
    write_text(marker, owner + "\n")
    return folder


@contextmanager
def writing_together(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder whose files move into ``folder`` only when all have been written.

    One rename commits the set. If the process dies while the files move, the next reader or
    writer finishes the move, so old and new files are never read together.
    """
    staging = folder / f"{_STAGING}{uuid.uuid4().hex[:8]}"
    try:
        finish_interrupted_write(folder)
        for abandoned in folder.glob(f"{_STAGING}*"):
            shutil.rmtree(abandoned, ignore_errors=True)
        staging.mkdir(parents=True)
        yield staging
        for file in staging.iterdir():
            with file.open("r+b") as written:
                os.fsync(written.fileno())
        staging.rename(folder / _READY)
        finish_interrupted_write(folder)
    except OSError as error:
        raise cannot_write(folder, error) from None
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def replace_results(folder: Path, write: Callable[[Path], None]) -> None:
    """Write new results together, and remove any report, which would describe the old ones."""
    with writing_together(folder) as staging:
        write(staging)
    (folder / "report.html").unlink(missing_ok=True)


def finish_interrupted_write(folder: Path) -> None:
    ready = folder / _READY
    if ready.is_dir():
        for file in ready.iterdir():
            file.replace(folder / file.name)
        ready.rmdir()
