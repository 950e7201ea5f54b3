import os
import shlex
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

# BLAS threads only get in each other's way on the small matrices of these tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("quick", max_examples=20, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--draw", action="store_true", help="redraw the pictures in docs/")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of measured scans beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the measured scans in ../shared/data are absent")
    return folder


@pytest.fixture(scope="session")
def tomopy():
    return pytest.importorskip("tomopy", reason="TomoPy is not installed; conda-forge has it")


@pytest.fixture
def scheduler():
    """The address of a Dask cluster with two threads on this machine."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def featrec(tmp_path, monkeypatch, capsys, request):
    """Run a command line in an empty folder, check its exit status, and return what it printed."""
    from tomopy_featrec.cli import main  # only now, as NumPy reads the variable above on import

    monkeypatch.chdir(tmp_path)
    if not request.node.get_closest_marker("draws"):  # a preview takes longer than a small run
        for picture in ("sheet", "film"):
            monkeypatch.setattr(
                f"tomopy_featrec.io.volumes.preview.Preview.{picture}", lambda *_: b""
            )

    def run(line, status=0):
        words = shlex.split(line)
        one_core = ["--ncore", "1"] if words[0] in ("recon", "try") else []
        found = main(words + one_core)
        printed = "".join(capsys.readouterr())
        assert found == status, printed
        return printed

    return run


@pytest.fixture
def written_by(tmp_path):
    """Put what a release wrote into the test's own folder, and return that folder."""

    def place(release):
        stored = Path(__file__).with_name("io") / f"written_by_{release}"
        if stored.is_dir():
            shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
        else:
            shutil.unpack_archive(f"{stored}.zip", tmp_path)
        return tmp_path

    return place


@pytest.fixture
def mock_gpus(monkeypatch):
    """Two strict stand-ins for GPUs, in place of CuPy's."""
    import mock_gpu

    return mock_gpu.install(monkeypatch)


@pytest.fixture
def cuda(request):
    """The name of a real GPU where there is one, and else of the second mock GPU."""
    from tomopy_featrec.machine.devices import device_named

    try:
        return device_named("cuda").name
    except (ImportError, OSError):
        request.getfixturevalue("mock_gpus")
        return "cuda:1"
