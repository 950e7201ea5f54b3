"""The three files by which HTTomo knows a method. They must lie in its package of backends."""

import dataclasses
import shutil
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from ..methods.options.options import Options
from ..methods.options.requests import DEFAULT_FEATURE

_MARK = "# Written by 'featrec httomo install', which replaces this file when it runs again.\n"
_TEMPLATES = Path("yaml_templates/tomopy_featrec")
_DATABASE = Path("methods_database/packages/backends/tomopy_featrec")
_SHOWN_DEFAULTS = {"feature": DEFAULT_FEATURE, "ndim": 3}

_ENTRY = """\
recon:
  algorithm:
    featrec:
      pattern: sinogram
      output_dims_change: True
      implementation: cpu
      memory_gpu: None
      save_result_default: True
      padding: True
"""
_SUPPORTING_FUNCTIONS = """\
from tomopy_featrec.recon.blocks import output_shape as _calc_output_dim_featrec
from tomopy_featrec.recon.blocks import padding as _calc_padding_featrec
"""


def install() -> list[Path]:
    """Write the files, and return their paths."""
    files = _own_files(_backends())
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(_MARK + text, "utf-8")
    return list(files)


def remove() -> list[Path]:
    """Delete the files and the folders that this leaves empty. Return the files that were there."""
    backends = _backends()
    found = [path for path in _own_files(backends) if path.exists()]
    for path in found:
        path.unlink()
        shutil.rmtree(path.parent / "__pycache__", ignore_errors=True)
    for top in (backends / _TEMPLATES, backends / _DATABASE):
        for folder in sorted([top, *top.rglob("*")], reverse=True):
            with suppress(OSError):  # it is absent, a file, or holds something of the user's
                folder.rmdir()
    return found


def _backends() -> Path:
    spec = find_spec("httomo_backends")
    if spec is None or not spec.submodule_search_locations:
        raise ImportError(
            "this Python has no httomo_backends; install tomopy_featrec in HTTomo's environment, "
            "and run the command there"
        )
    return Path(next(iter(spec.submodule_search_locations)))


def _own_files(backends: Path) -> dict[Path, str]:
    """Return the text of each file, unless one of them exists and is somebody else's."""
    files = {
        backends / _TEMPLATES / "tomopy_featrec.recon.algorithm/featrec.yaml": _template(),
        backends / _DATABASE / "tomopy_featrec.yaml": _ENTRY,
        backends / _DATABASE / "supporting_funcs/recon/algorithm.py": _SUPPORTING_FUNCTIONS,
    }
    for path in files:
        if path.exists() and not path.read_bytes().startswith(_MARK.strip().encode()):
            raise FileExistsError(f"featrec did not write {path}; move it away, and try again")
    return files


def _template() -> str:
    """HTTomo's check refuses parameters that are not listed, so all that YAML can hold are."""
    names = [option.name for option in dataclasses.fields(Options) if "help" in option.metadata]
    lines = [
        "- method: featrec",
        "  module_path: tomopy_featrec.recon.algorithm",
        "  parameters:",
        "    center: ${{centering.side_outputs.centre_of_rotation}}",
        "    detector_pad: false",
        "    input_kind: null",
        *(f"    {name}: {_SHOWN_DEFAULTS.get(name, 'null')}" for name in names),
    ]
    return "\n".join(lines) + "\n"
