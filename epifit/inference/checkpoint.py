"""An unfinished fit on disk, format 1: one .npz of plain arrays, with a JSON header."""

import dataclasses
import json
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import epifit
from epifit.base.arrays import Ints
from epifit.base.errors import EpifitWarning, InputError
from epifit.base.files import replacing
from epifit.inference.bend import Bend
from epifit.inference.ensemble import Ensemble
from epifit.inference.optimise import Peaks
from epifit.inference.sampling import Run

FORMAT_VERSION = 1
CHECKPOINT_FILE = "checkpoint.npz"


@dataclass(frozen=True)
class Checkpoint:
    peaks: Peaks
    run: Run
    solves: Ints
    seconds: float


def write_checkpoint(path: Path, fingerprint: str, checkpoint: Checkpoint) -> None:
    run = checkpoint.run
    arrays = {f"peaks.{key}": value for key, value in vars(checkpoint.peaks).items()}
    for index, ensemble in enumerate(run.ensembles):
        parts = vars(ensemble) | vars(ensemble.bend)
        arrays |= {f"ensemble{index}.{key}": parts[key] for key in parts if key != "bend"}
    header = {
        "format_version": FORMAT_VERSION,
        "epifit": epifit.__version__,
        "fingerprint": fingerprint,
        "seconds": checkpoint.seconds,
        "ensembles": len(run.ensembles),
        "run": {
            key: value for key, value in vars(run).items() if key not in ("ensembles", "draws")
        },
    }
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(
            file, header=json.dumps(header), draws=run.draws, solves=checkpoint.solves, **arrays
        )


def remove_checkpoint(folder: Path) -> None:
    """With any half-written one that a kill left."""
    for path in [folder / CHECKPOINT_FILE, *folder.glob(".checkpoint.*.tmp.npz")]:
        path.unlink(missing_ok=True)


def read_checkpoint(path: Path, fingerprint: str) -> Checkpoint | None:
    """None if there is none, or if it belongs to another study, seed or data."""
    if not path.exists():
        return None
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
            header = json.loads(str(saved["header"]))
            if header["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path}: written in format {header['format_version']}, but this epifit "
                    f"reads up to format {FORMAT_VERSION}. Upgrade epifit, or delete the file to "
                    "start afresh."
                )
            if header["fingerprint"] != fingerprint:
                message = (
                    f"{path}: the study, data or seed has changed since, so the fit starts afresh."
                )
                warnings.warn(message, EpifitWarning, stacklevel=2)
                return None
            peaks = _read(Peaks, saved, "peaks")
            ensembles = [
                _read(Ensemble, saved, prefix, bend=_read(Bend, saved, prefix))
                for prefix in (f"ensemble{index}" for index in range(header["ensembles"]))
            ]
            run = Run(ensembles=ensembles, draws=saved["draws"], **header["run"])
            return Checkpoint(peaks, run, saved["solves"], float(header["seconds"]))
    except InputError:
        raise
    except (OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError, zipfile.BadZipFile):
        raise InputError(f"{path}: the checkpoint is damaged. Delete it to start afresh.") from None


def _read(kind: Any, saved: Any, prefix: str, **given: Any) -> Any:
    names = [field.name for field in dataclasses.fields(kind) if field.name not in given]
    arrays = {name: saved[f"{prefix}.{name}"] for name in names}
    return kind(**{name: a if a.ndim else a.item() for name, a in arrays.items()}, **given)
