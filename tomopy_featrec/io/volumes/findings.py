"""The findings and the plans of a draft's blocks, kept until the run ends."""

import json
import operator
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...record import ErrorSums
from .layout import durably

_IN_TIME_ORDER = "squared_misfits", "fitted", "left_out", "errors_of_steps"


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
    errors_of_steps: np.ndarray = np.zeros((0, 1, 2))  # the same for each step of a series

    @classmethod
    def total(cls, blocks: Mapping[tuple[int, int], "Findings"]) -> "Findings":
        """Return the sum over these blocks, which go by their window and their first slice."""
        windows = groupby(sorted(blocks), operator.itemgetter(0))
        sums = (reduce(cls.plus, (blocks[key] for key in keys)) for _, keys in windows)
        return reduce(cls.followed_by, sums)

    def plus(self, other: "Findings") -> "Findings":
        return Findings(*map(operator.add, self, other))

    def followed_by(self, later: "Findings") -> "Findings":
        """Return the findings of these time steps and of some later ones, with other views."""
        joined: dict[str, Any] = {
            name: np.concatenate([own, other]) if name in _IN_TIME_ORDER else own + other
            for (name, own), other in zip(self._asdict().items(), later, strict=True)
        }
        return Findings(**joined)

    @property
    def misfits(self) -> np.ndarray:
        return np.sqrt(self.squared_misfits / np.where(self.fitted > 0, self.fitted, np.nan))

    @property
    def relative_errors(self) -> list[float | None]:
        return _relative(self.errors)

    @property
    def errors_by_feature_and_step(self) -> list[list[float | None]]:
        return list(map(_relative, self.errors_of_steps.swapaxes(0, 1)))

    def summary(self, first_view: int) -> dict[str, Any]:
        fitted = self.fitted.sum()
        return {
            "misfit": float(np.sqrt(self.squared_misfits.sum() / fitted)) if fitted else None,
            "views_left_out": (first_view + np.flatnonzero(self.left_out)).tolist(),
            "rays_left_out": int(self.rays),
            "slices_with_stripes": int(self.striped),
            "slices_with_drift": int(self.drifting),
            "slices_with_hardening": int(self.hardened),
        }


def write_findings(folder: Path, block: range, findings: Findings) -> None:
    with durably(_path(folder, block.start)) as file:
        np.savez(file, *findings)


def read_findings(folder: Path, start: int) -> Findings:
    with np.load(_path(folder, start)) as arrays:
        return Findings(*arrays.values())


def write_plan(folder: Path, block: range, entries: Sequence[tuple]) -> None:
    with durably(folder / f"plan-{block.start}.json") as file:
        file.write(json.dumps(entries).encode())


def read_plan(folder: Path, starts: list[int]) -> list[list]:
    """Return the entries of all finished blocks."""
    texts = ((folder / f"plan-{start}.json").read_text() for start in starts)
    return [entry for text in texts for entry in json.loads(text)]


def _relative(sums: np.ndarray) -> list[float | None]:
    return [ErrorSums(*own).relative for own in sums.tolist()]


def _path(folder: Path, start: int) -> Path:
    return folder / f"findings-{start}.npz"
