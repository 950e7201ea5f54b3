"""A volume in the making. It grows in OUTPUT.partial and gets its name only when it is whole."""

import json
import math
import os
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..edges.detectors import Canny
from . import tiff
from .cuts import Cuts
from .findings import Findings, read_findings, read_plan, write_findings, write_plan
from .formats import format_of, read_settings
from .journal import Journal
from .layout import Layout, durably, is_litter
from .mesh import MeshDraft
from .pictures import Extras, contact_sheet, cuts_sheet, inferred_edges, labelled
from .traces import Traces

_JOURNAL, _PUBLISHING = "finished-blocks.txt", "publishing"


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
        *,
        resume: bool,
        overwrite: bool,
    ):
        self._format = format_of(output)
        self._output = output = output.resolve()
        self._folder = output.with_name(f"{output.name}.partial")
        # Every version looks for this name, and so refuses another version's unfinished run.
        self._volume, self._settings = self._folder / "volume", self._folder / "plan.json"
        preview = self._format.preview_path(output)
        self._mesh = mesh = mesh and mesh.resolve()
        beside = [preview, *([mesh] if mesh else [])]
        _protect(inputs, [output, *beside, self._folder])
        if mesh:
            _check_place(mesh, [self._folder, output], self._format is tiff)
        if output in (Path.cwd(), *Path.cwd().parents):
            raise ValueError(f"{output} holds the current folder; name a new one for --output")
        if _in_use(self._folder) and not (self._folder / _JOURNAL).exists():
            raise FileExistsError(f"{self._folder} is in the way; choose another --output")
        unfinished, taken = self._settings.exists() and self._volume.exists(), _in_use(output)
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
        self._layout = layout
        if self.earlier is not None:
            return
        self._settings.unlink(missing_ok=True)
        self.journal.clear()
        for leftover in self._folder.iterdir():
            if leftover.name != _JOURNAL:
                shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
        size = 4 * sum(map(math.prod, layout.shapes.values()))
        size += MeshDraft(self._folder, layout).size if self._mesh else 0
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

    def write(self, block: range, features: dict[str, np.ndarray]) -> None:
        """Store a block of slices of these features."""
        self._format.write(self._volume, self._layout, block.start, features)
        for name, feature in features.items():
            self._cuts(name).write(block, feature)

    def keep_gradient(self, block: range, gradient: np.ndarray) -> None:
        """Keep what the mesh and the colours of the preview are made from."""
        for cuts, component in zip(self._cuts_of_gradient(), gradient, strict=True):
            cuts.write(block, component)
        if self._mesh:
            MeshDraft(self._folder, self._layout).write(block, gradient)

    def save_mesh(self, detector: Canny, theta: np.ndarray) -> int:
        """Make the mesh, which ``publish`` gives its name, and return its number of triangles."""
        return MeshDraft(self._folder, self._layout).save(self._folder / "mesh", detector, theta)

    def finish(self, block: range, findings: Findings, plan: Sequence[tuple]) -> None:
        """Note that a block is whole."""
        write_plan(self._folder, block, plan)
        write_findings(self._folder, block, findings)
        self.journal.add(block)

    def findings(self) -> Findings:
        return read_findings(self._folder, self.journal.starts)

    def plan(self) -> list[list]:
        return read_plan(self._folder, self.journal.starts)

    def traces(self, name: str) -> Traces:
        return Traces(self._folder / f"traces-{name}", self._layout.shapes[name])

    def _cuts(self, name: str) -> Cuts:
        return Cuts(self._folder / f"cuts-{name}", self._layout.shapes[name])

    def _cuts_of_gradient(self) -> list[Cuts]:
        shape = len(self._layout.rows), *self._layout.grid
        return [Cuts(self._folder / f"slopes-{k}", shape) for k in range(self._layout.ndim)]

    def _preview(self, theta: np.ndarray | None) -> bytes:
        layout, findings = self._layout, self.findings()
        title = f"{self._output.name}, row {layout.rows[len(layout.rows) // 2]}"
        cuts = {name: self._cuts(name).read() for name in layout.shapes}
        inferred = None
        if theta is not None:
            parts = zip(*(cuts.read() for cuts in self._cuts_of_gradient()), strict=True)
            inferred = inferred_edges([np.array(part) for part in parts], theta)
        pixel = layout.voxel_size[-1] if layout.voxel_size else None
        errors = dict(zip(layout.shapes, findings.relative_errors, strict=False))
        cuts = {labelled(name, errors.get(name)): own for name, own in cuts.items()}
        extras = Extras(pixel, (findings.misfits, findings.left_out > 0), inferred)
        if layout.ndim == 3:
            return cuts_sheet(cuts, title, extras)
        return contact_sheet([(name, middle) for name, (middle, *_) in cuts.items()], title, extras)

    def publish(self, settings: dict[str, Any], theta: np.ndarray | None = None) -> None:
        """Give the volume its last settings and its name. An older result stays whole till now.

        With ``theta``, the preview marks the edges that none of those views grazed.
        """
        output, preview = self._output, self._format.preview_path(self._volume)
        with durably(preview) as file:
            file.write(self._preview(theta))
        self._format.seal(self._volume, replace(self._layout, settings=settings))
        if _in_use(output):
            if not self._overwrite:
                raise FileExistsError(f"{output} has appeared; move it away, then give --resume")
            self._format.check_replaceable(output)
        marker, mesh = self._folder / _PUBLISHING, self._mesh
        if mesh and mesh.exists() and not (self._overwrite or marker.exists()):
            raise FileExistsError(f"{mesh} has appeared; move it away, then give --resume")
        marker.touch()
        if mesh:
            _move(
                self._folder / "mesh", self._volume / mesh.name if mesh.parent == output else mesh
            )
        if preview.parent == self._folder:
            preview.replace(self._format.preview_path(output))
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
        if _in_use(output) and not overwrite:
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


def _in_use(path: Path) -> bool:
    return not all(map(is_litter, path.iterdir())) if path.is_dir() else path.exists()
