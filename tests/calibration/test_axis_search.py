"""The axis of a scan, where two ways of finding it disagree."""

import pytest
from made_scans import measure, save_exchange

from tomopy_featrec.calibration.geometry import axis_search
from tomopy_featrec.volumes import read_settings


@pytest.mark.slow
@pytest.mark.parametrize(("settled", "descended"), [(51.3, 48.0), (48.0, 51.3)])
def test_the_axis_that_predicts_better_wins(featrec, monkeypatch, settled, descended):
    scan = measure(views=40, rows=3, columns=128, center=67.3, noise=0.003)
    narrow = {name: getattr(scan, name)[..., 16:104] for name in ("counts", "flats", "darks")}
    save_exchange("a.h5", scan._replace(**narrow))
    found = axis_search.FoundAxis(axis_search.AxisLine(settled), 0.1)
    monkeypatch.setattr(axis_search, "find_axis_line", lambda _: found)
    monkeypatch.setattr(axis_search, "descend_axis", lambda *_: (descended, True))
    assert "found the rotation axis at 51.30" in featrec("recon a.h5 --method fbp -o out.h5")
    assert read_settings("out.h5")["plan"]["truncated"][0]
