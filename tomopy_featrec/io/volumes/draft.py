"""A volume in the making. It grows in OUTPUT.partial and gets its name only when it is whole."""

import json
import os
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...features.edges.detectors import Canny
from ...features.edges.thresholds import levels_over_time
from ...machine.team import Team
from . import tiff
from .findings import Findings, read_findings, read_plan, write_findings, write_plan
from .folders import in_use
from .formats import format_of, read_settings
from .journal import Journal
from .layout import Layout, durably, holds_series
from .mesh import MeshDraft
from .mesh_files import mesh_paths
from .preview import Preview
from .traces import Traces

_JOURNAL, _PUBLISHING, _UNPACKED = "finished-blocks.txt", "publishing", "unpacked"


class Draft:
    """The work folder of one output. Making one checks that nothing would be lost unasked.

    Use it as a context manager. ``earlier`` holds the settings of the run to be resumed, if there
    is one, and ``whole`` says whether that run has finished already.
    """

    def __init__(
        self,
        output: Path,
        inputs: Sequence[Path],
        mesh: Path | None = None,
        timesteps: int | None = None,
        *,
        resume: bool,
        overwrite: bool,
    ):
        self._format = format_of(output)
        self._output = output = output.resolve()
        self._folder = output.with_name(f"{output.name}.partial")
        # Every version looks for this name, and so refuses another version's unfinished run.
        self._volume, self._settings = self._folder / "volume", self._folder / "plan.json"
        self.unpacked = self._folder / _UNPACKED  # for the frames that workers read
        preview = self._format.preview_path(output)
        self._mesh = mesh and mesh.resolve()
        self.meshes = mesh_paths(self._mesh, timesteps) if self._mesh else []
        beside = [preview, *[preview.with_suffix(".gif")] * bool(timesteps), *self.meshes]
        _protect(inputs, [output, *beside, self._folder])
        for path in self.meshes:
            _check_place(path, [self._folder, output], self._format is tiff)
        if output in (Path.cwd(), *Path.cwd().parents):
            raise ValueError(f"{output} holds the current folder; name a new one for --output")
        if in_use(self._folder) and not (self._folder / _JOURNAL).exists():
            raise FileExistsError(f"{self._folder} is in the way; choose another --output")
        unfinished, taken = self._settings.exists() and self._volume.exists(), in_use(output)
        if output.exists():
            self._format.check_replaceable(output)

        self.earlier: dict[str, Any] | None = None
        self.whole = resume and taken and not unfinished and not overwrite
        if self.whole:
            self.earlier = read_settings(output)
        elif unfinished and not (resume or overwrite):
            raise FileExistsError(
                f"{self._folder} holds an unfinished run; give --resume to finish it, "
                "or --overwrite to start again"
            )
        else:
            # A run that died while publishing has moved its preview and its mesh already.
            is_publishing = unfinished and resume and (self._folder / _PUBLISHING).exists()
            check_free([output] if is_publishing else [output, *beside], [], overwrite=overwrite)
            if unfinished and resume:
                self.earlier = json.loads(self._settings.read_text())
        self._overwrite = overwrite

    def __enter__(self) -> "Draft":
        self._folder.mkdir(parents=True, exist_ok=True)
        self.journal = Journal(self._folder / _JOURNAL)
        return self

    def __exit__(self, *_: object) -> None:
        # A run that fails before its first block leaves nothing behind.
        keep = self._volume.exists() and not self.journal.empty
        self.journal.close()
        if not keep:
            shutil.rmtree(self._folder)

    def begin(self, layout: Layout) -> None:
        """Lay out the volume, unless an earlier run is being resumed."""
        self._layout, self._preview = layout, Preview(self._folder, layout, self._output.name)
        if self.earlier is not None:
            return
        self._settings.unlink(missing_ok=True)
        self.journal.clear()
        for leftover in self._folder.iterdir():
            if leftover.stem not in (Path(_JOURNAL).stem, _UNPACKED):
                shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
        size = self._format.needed_bytes(layout)
        size += len(self.meshes) * MeshDraft(self._folder, layout).size
        free = shutil.disk_usage(self._folder).free
        if size > free:
            raise OSError(
                f"{self._output} needs {size / 2**30:.2f} GiB and the disk has "
                f"{free / 2**30:.2f} GiB free; make room, take fewer rows, or use --binning"
            )
        self._format.create(self._volume, layout)
        with durably(self._settings.with_suffix(".new")) as file:
            file.write(layout.settings_text.encode())
        self._settings.with_suffix(".new").replace(self._settings)

    def write(self, step: int, block: range, features: dict[str, np.ndarray]) -> None:
        """Store a block of slices of these features."""
        self._format.write(self._volume, self._layout, step, block.start, features)
        self._preview.keep(step, block, features)

    def keep_gradient(self, step: int, block: range, gradient: np.ndarray) -> None:
        """Keep what the mesh and the colours of the preview are made from."""
        if not self._layout.timesteps:
            self._preview.keep_gradient(block, gradient)
        if self.meshes:
            MeshDraft(self._folder, self._layout, step).write(block, gradient)

    def save_meshes(
        self, detector: Canny, angles: Sequence[np.ndarray], team: Team, lean: float
    ) -> int:
        """Make each step's mesh, which ``publish`` gives its name. Return all their triangles."""
        drafts = [MeshDraft(self._folder, self._layout, step) for step in self._layout.steps]
        levels = levels_over_time([draft.levels(detector, team) for draft in drafts])
        return sum(
            draft.save(self._mesh_draft(step), detector, angles[step], levels, team, lean)
            for step, draft in enumerate(drafts)
        )

    def finished(self, windows: int) -> np.ndarray:
        """Mark the slices that are whole, in each window of time."""
        return self.journal.finished(windows * len(self._layout.rows)).reshape(windows, -1)

    def finish(self, window: int, block: range, findings: Findings, plan: Sequence[tuple]) -> None:
        """Note that a block is whole, in all steps of a window of time."""
        first = window * len(self._layout.rows)
        block = range(first + block.start, first + block.stop)
        write_plan(self._folder, block, plan)
        write_findings(self._folder, block, findings)
        self.journal.add(block)

    def findings(self) -> dict[tuple[int, int], Findings]:
        """Return those of each finished block, by its window and its first slice."""
        slices, starts = len(self._layout.rows), self.journal.starts
        return {divmod(start, slices): read_findings(self._folder, start) for start in starts}

    def plan(self) -> list[list]:
        return read_plan(self._folder, self.journal.starts)

    def traces(self, name: str, step: int) -> Traces:
        folder = self._folder / self._layout.of_step(f"traces-{name}", step)
        return Traces(folder, self._layout.shapes[name])

    def _mesh_draft(self, step: int) -> Path:
        return self._folder / f"mesh-{step}{self.meshes[step].suffix}"

    def _outdated_files(self) -> list[Path]:
        """Return the film and the meshes of a series that is being replaced.

        A viewer would show those that remain as a part of the new result.
        """
        try:
            old = read_settings(self._output)
        except ValueError:
            return []
        if not holds_series(old):
            return []
        files = [self._format.preview_path(self._output).with_suffix(".gif")]
        if self._mesh and old["mesh"] and old["mesh"]["file"] == self._mesh.name:
            files += mesh_paths(self._mesh, len(old["chosen"]["timesteps"]["views"]))
        return files

    def publish(self, settings: dict[str, Any], theta: np.ndarray | None = None) -> None:
        """Give the volume its last settings and its name. An older result stays whole till now.

        With ``theta``, the preview marks the edges that none of those views grazed.
        """
        output, sheet = self._output, self._format.preview_path(self._volume)
        do_views_fit = not settings["findings"]["warning"]
        pictures = {
            sheet: self._preview.sheet(Findings.total(self.findings()), theta, do_views_fit)
        }
        if self._layout.timesteps:
            pictures[sheet.with_suffix(".gif")] = self._preview.film()
        for path, picture in pictures.items():
            with durably(path) as file:
                file.write(picture)
        self._format.seal(self._volume, replace(self._layout, settings=settings))
        if in_use(output):
            if not self._overwrite:
                raise FileExistsError(f"{output} has appeared; move it away, then give --resume")
            self._format.check_replaceable(output)
        marker = self._folder / _PUBLISHING
        for mesh in self.meshes:
            if mesh.exists() and not (self._overwrite or marker.exists()):
                raise FileExistsError(f"{mesh} has appeared; move it away, then give --resume")
        marker.touch()
        for path in self._outdated_files():
            path.unlink(missing_ok=True)
        for step, mesh in enumerate(self.meshes):
            _move(
                self._mesh_draft(step), self._volume / mesh.name if mesh.parent == output else mesh
            )
        if sheet.parent == self._folder:
            for path in pictures:
                path.replace(self._format.preview_path(output).with_suffix(path.suffix))
        if output.is_dir():
            shutil.rmtree(self._folder / "replaced", ignore_errors=True)
            output.replace(self._folder / "replaced")
        self._volume.replace(output)


def _move(source: Path, target: Path) -> None:
    """Move a file next to its target first, as only a rename within one disk is atomic."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as near:
        Path(shutil.move(source, near)).replace(target)


def _check_place(mesh: Path, own: list[Path], is_folder: bool) -> None:
    """Refuse now what would fail only after the whole run."""
    for place in own:
        if place in (mesh, *mesh.parents) and not (is_folder and mesh.parent == own[-1]):
            raise ValueError(f"{mesh} would lie within {place}; put --mesh beside it")
    folder = next(place for place in mesh.parents if place.exists())
    if mesh.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
        raise OSError(f"cannot write {mesh}; choose another place for --mesh")


def check_free(outputs: Sequence[Path], inputs: Sequence[Path], *, overwrite: bool) -> None:
    """Refuse to write over an input, or unasked over anything."""
    _protect(inputs, outputs)
    for output in outputs:
        if in_use(output) and not overwrite:
            raise FileExistsError(
                f"{output} exists; add --overwrite to replace it, or choose another name"
            )


def _protect(inputs: Sequence[Path], outputs: Sequence[Path]) -> None:
    """Refuse outputs that are inputs or hold any, also under another name."""
    existing = [output for output in outputs if output.exists()]
    places = {place for path in inputs for place in (path, *path.resolve().parents)}
    for output in existing:
        if any(os.path.samefile(output, place) for place in places):
            raise ValueError(f"{output} is or holds a file of the scan; choose another --output")
