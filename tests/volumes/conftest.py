import shutil
from pathlib import Path

import pytest


@pytest.fixture
def written_by(tmp_path):
    """Put what a release wrote into the test's own folder, and return that folder."""

    def place(release):
        stored = Path(__file__).with_name(f"written_by_{release}")
        if stored.is_dir():
            shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
        else:
            shutil.unpack_archive(f"{stored}.zip", tmp_path)
        return tmp_path

    return place
