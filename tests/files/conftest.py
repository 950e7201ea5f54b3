import shlex

import pytest

from tomopy_featrec.cli import main


@pytest.fixture
def featrec(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder, check its exit status, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        words = shlex.split(line)
        one_core = ["--ncore", "1"] if words[0] in ("recon", "try") else []
        found = main(words + one_core)
        printed = "".join(capsys.readouterr())
        assert found == status, printed
        return printed

    return run
