"""Compiled code is kept on disk, but never outlives a change of the source."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tomopy_featrec as tfr

LOOP = """
from .machine.jit import compiled
from .number import NUMBER

@compiled
def loop():
    return NUMBER
"""
RUN = "from tomopy_featrec.loop import loop; print(loop(), len(loop.stats.cache_hits))"
PULL = "import tomopy_featrec.number as n; open(n.__file__, 'w').write('NUMBER = 333'); "


@pytest.mark.slow
def test_a_loop_is_compiled_again_when_another_file_has_changed(tmp_path):
    package = tmp_path / "tomopy_featrec"
    shutil.copytree(
        Path(tfr.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "loop.py").write_text(LOOP)

    def run(code=RUN):
        return subprocess.check_output(
            [sys.executable, "-c", code], cwd=tmp_path, text=True
        ).split()

    (package / "number.py").write_text("NUMBER = 1")
    assert [run(), run()] == [["1", "0"], ["1", "1"]]
    (package / "number.py").write_text("NUMBER = 22")
    assert run(PULL + RUN) == ["22", "0"]  # the file changes under a running process
    assert run() == ["333", "0"]
