"""The findings and the plans of a draft's blocks, kept until the run ends."""

import json
import operator
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..engine.error_estimate import ErrorSums
from .layout import durably


class Findings(NamedTuple):
    """Sums over slices: for each view, then for the whole scan."""

    squared_misfits: np.ndarray
    fitted: np.ndarray  # in how many slices a view has a misfit
    left_out: np.ndarray  # in how many it was left out
    rays: float = 0
    striped: float = 0  # slices
    drifting: float = 0  # slices
    hardened: float = 0  # slices
    losses: np.ndarray = np.zeros(1)  # the pixels of each kind that carried no information
    errors: np.ndarray = np.zeros((1, 2))  # for each feature, the sums of its estimated error

    def plus(self, other: "Findings") -> "Findings":
        return Findings(*map(operator.add, self, other))

    @property
    def misfits(self) -> np.ndarray:
        return np.sqrt(self.squared_misfits / np.where(self.fitted > 0, self.fitted, np.nan))

    @property
    def relative_errors(self) -> list[float | None]:
        return [ErrorSums(*sums).relative for sums in self.errors.tolist()]

    def summary(self) -> dict[str, Any]:
        fitted = self.fitted.sum()
        return {
            "misfit": float(np.sqrt(self.squared_misfits.sum() / fitted)) if fitted else None,
            "views_left_out": np.flatnonzero(self.left_out).tolist(),
            "rays_left_out": int(self.rays),
            "slices_with_stripes": int(self.striped),
            "slices_with_drift": int(self.drifting),
            "slices_with_hardening": int(self.hardened),
        }


def write_findings(folder: Path, block: range, findings: Findings) -> None:
    with durably(_path(folder, block.start)) as file:
        np.savez(file, *findings)


def read_findings(folder: Path, starts: list[int]) -> Findings:
    """Return the sum over the finished blocks, which begin at these slices."""
    total = None
    for start in starts:
        with np.load(_path(folder, start)) as arrays:
            own = Findings(*arrays.values())
        total = own if total is None else total.plus(own)
    assert total is not None
    return total


def write_plan(folder: Path, block: range, entries: Sequence[tuple]) -> None:
    with durably(folder / f"plan-{block.start}.json") as file:
        file.write(json.dumps(entries).encode())


def read_plan(folder: Path, starts: list[int]) -> list[list]:
    """Return the entries of all finished blocks."""
    texts = ((folder / f"plan-{start}.json").read_text() for start in starts)
    return [entry for text in texts for entry in json.loads(text)]


def _path(folder: Path, start: int) -> Path:
    return folder / f"findings-{start}.npz"
