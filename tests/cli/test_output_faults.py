"""A mistake about the output, or a full disk, loses nothing."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from made_scans import SCAN, load, save_exchange

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's files and limits")


def test_another_scan_is_not_overwritten(featrec):
    save_exchange("scan.h5", SCAN)
    before = save_exchange(Path("other.h5"), SCAN).read_bytes()
    assert "another --output" in featrec("recon scan.h5 --output other.h5 --overwrite", 1)
    assert Path("other.h5").read_bytes() == before


@on_linux
@pytest.mark.draws
def test_names_need_not_be_utf_8(tmp_path):
    scan, output = (tmp_path / os.fsdecode(name) for name in (b"gr\xfcn.h5", b"bl\xe4u.h5"))
    save_exchange(scan, SCAN)
    command = [sys.executable, "-m", "tomopy_featrec", "recon", scan, "--output", output]
    subprocess.run(command, check=True, env=os.environ | {"PYTHONIOENCODING": "utf-8"})
    assert load(output).any()


@on_linux
def test_a_disk_that_fills_while_the_file_is_made_gives_an_error(tmp_path):
    save_exchange(tmp_path / "scan.h5", SCAN)
    script = (
        "import resource, sys; from tomopy_featrec.cli import main;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000));"
        "sys.exit(main(['recon', 'scan.h5', '--output', 'out.h5', '--method', 'fbp']))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert (done.returncode, b"Traceback" in done.stderr) == (1, False)
    assert not (tmp_path / "out.h5").exists()


def test_more_time_steps_than_any_scan_has_are_refused_at_once(featrec):
    with pytest.raises(SystemExit, match="2"):
        featrec("recon scan.h5 --output out.h5 --views-per-timestep 10x99999999999")
