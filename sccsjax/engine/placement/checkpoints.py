"""A folder that keeps the finished blocks of a long run, so that it can go on after being stopped."""

import json
import zipfile
import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sccsjax.engine.placement.threads import side_by_side
from sccsjax.errors import InputError, warn
from sccsjax.io.writing import PathLike, expanded, replacing, write_text

FORMAT_VERSION = 2
Arrays = dict[str, np.ndarray]
Task = Callable[[range], Arrays]
Settings = dict[str, Any]

_MANIFEST = "run.json"
_TOLERANCE = 1e-6
"""To which a replicate is solved."""
_REDONE = 32
"""Replicates that test blocks of unknown origin. A case is in none of that many bootstrap samples once in 1e14."""


class Identity(NamedTuple):
    """What a run is. Settings are plain JSON, and a message names those that differ."""

    settings: Settings
    """With digests of all of the data and the design."""
    format_1: Settings
    """The settings as that format has them. It has no digests."""
    estimates: np.ndarray | None = None
    """Of the fit that is resampled."""


class Checkpoint:
    """`run.json` has the settings, `witness.npz` the first replicate, and each other file one block.

    The settings show other data or another design. The witness is worked out afresh, and shows a release that gives
    other results for the same ones.
    """

    def __init__(self, folder: PathLike, identity: Identity, task: Task, blocks: Sequence[range]) -> None:
        self.folder, self._task = expanded(folder, "the checkpoint"), task
        self._manifest = self.folder / _MANIFEST
        self.finished: dict[range, Arrays] = {}
        self._pending_manifest: Settings | None = None
        settings, format_1 = (
            json.loads(json.dumps(given | {"replicates": blocks[-1].stop}))
            for given in (identity.settings, identity.format_1)
        )
        if (found := _read_manifest(self.folder)) is None:
            self._start(settings, identity.estimates)
            return
        self.finished = {block: arrays for block in blocks if (arrays := self._read(_name(block))) is not None}
        if found["format_version"] == 1:
            self._resume_format_1(found, format_1, settings)
        else:
            self._require_same(found["settings"], settings)
            self._require_same_results(self._witness(identity.estimates), "another release of sccsjax or JAX")

    def save(self, block: range, arrays: Arrays) -> None:
        if self._pending_manifest:
            write_text(json.dumps(self._pending_manifest, indent=2), self._manifest)
            self._pending_manifest = None
        self._write(_name(block), arrays)

    def _start(self, settings: Settings, estimates: np.ndarray | None) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            names = [path.name for path in self.folder.iterdir()]
        except OSError as error:
            raise InputError(f"cannot make the checkpoint folder {self.folder}: {error.strerror}.") from None
        if any(name != "witness.npz" and not name.startswith(".") for name in names):
            raise InputError(f"{self.folder} has other files in it. Give the checkpoint a folder of its own.")
        self._write("witness", self._witness(estimates))
        with replacing(self._manifest, overwrite=False) as draft:
            draft.write_text(json.dumps({"format_version": FORMAT_VERSION, "settings": settings}, indent=2), "utf-8")

    def _resume_format_1(self, found: Settings, format_1: Settings, settings: Settings) -> None:
        """It stays format 1, since its blocks are never fully vouched for. Those that are added can be."""
        self._require_same(found["settings"], format_1)
        self._require_same(found.get("resumed_with", settings), settings)
        cause = "other data or model, or from a result of sccsjax 0.1 that has been corrected since"
        self._require_same_results(self._witness(None), cause, redo=True)
        if "resumed_with" not in found:
            self._pending_manifest = found | {"resumed_with": settings}
        warn(
            f"The checkpoint in {self.folder} is from sccsjax 0.1 (format 1), and can be checked only in part: its "
            "settings and the replicates that were redone agree, but it has no digest of its data. If the data or the "
            "study have changed since, or the manual lists its results as corrected, use a new folder."
        )

    def _require_same(self, earlier: Mapping[str, Any], settings: Settings) -> None:
        if differing := [name for name in {**earlier, **settings} if earlier.get(name) != settings.get(name)]:
            raise InputError(
                f"the checkpoint in {self.folder} is from a run with other {', '.join(differing)}. Use a new folder."
            )

    def _require_same_results(self, witness: Arrays, cause: str, *, redo: bool = False) -> None:
        kept = self._read("witness")
        if (kept is not None and not _same(kept, witness)) or ((redo or kept is None) and not self._blocks_agree()):
            raise InputError(
                f"the checkpoint in {self.folder} has replicates that this run does not give. It is from a run with "
                f"{cause}. Use a new folder."
            )

    def _blocks_agree(self) -> bool:
        """Redoes the first finished blocks."""
        blocks: list[range] = []
        for block in self.finished:
            if sum(map(len, blocks)) < _REDONE:
                blocks.append(block)
        pairs = zip(blocks, side_by_side(self._task, blocks), strict=True)
        return all(_vary_alike(self.finished[block], redone) for block, redone in pairs)

    def _witness(self, estimates: np.ndarray | None) -> Arrays:
        (first,) = side_by_side(self._task, [range(1)])
        return first if estimates is None else first | {"fitted": estimates}

    def _write(self, name: str, arrays: dict[str, Any]) -> None:
        with replacing(self.folder / f"{name}.npz") as draft, draft.open("wb") as file:
            np.savez(file, **arrays)

    def _read(self, name: str) -> Arrays | None:
        """None if the file is missing or damaged: its block is then done again."""
        try:
            with (self.folder / f"{name}.npz").open("rb") as file:
                return dict(np.load(file, allow_pickle=False))
        except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
            return None


def stored_settings(folder: PathLike) -> Settings | None:
    """Those of the run that began in this folder, if one did."""
    found = _read_manifest(expanded(folder, "the checkpoint"))
    return None if found is None else found["settings"]


def _read_manifest(folder: Path) -> Settings | None:
    manifest = folder / _MANIFEST
    try:
        found = json.loads(manifest.read_text(encoding="utf-8"))
        version = found["format_version"]
        if version > FORMAT_VERSION:
            raise InputError(f"the checkpoint in {folder} has format {version}, from a later release. Upgrade sccsjax.")
        return found | {"settings": dict(found["settings"])}
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise InputError(f"cannot read {manifest}: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{manifest} is not a checkpoint's. Use a new folder.") from None


def _name(block: range) -> str:
    return f"{block.start}-{block.stop}"


def _same(kept: Arrays, found: Arrays) -> bool:
    def agree(a: np.ndarray, b: np.ndarray) -> bool:
        if a.shape != b.shape or b.dtype.kind != "f":
            return np.array_equal(a, b)
        return np.allclose(a, b, _TOLERANCE, _TOLERANCE, equal_nan=True)

    return kept.keys() == found.keys() and all(agree(kept[name], found[name]) for name in found)


def _vary_alike(kept: Arrays, redone: Arrays) -> bool:
    """Whether finite estimates differ from one replicate to the next in the same way. The witness has their level."""

    def alike(a: np.ndarray, b: np.ndarray) -> bool:
        if a.shape != b.shape:
            return False
        finite = np.isfinite(a) & np.isfinite(b)
        a, b = np.where(finite, a, 0), np.where(finite, b, 0)
        spread = np.max(a - b, 0, where=finite, initial=-np.inf) - np.min(a - b, 0, where=finite, initial=np.inf)
        return bool((spread <= 10 * _TOLERANCE * (1 + np.abs(b).max(0))).all())

    estimates = [name for name in redone if name.startswith("estimates")]
    return kept.keys() == redone.keys() and all(alike(kept[name], redone[name]) for name in estimates)
