"""OME-Zarr, read with zarr alone and compared with HDF5 and with scikit-image's reductions."""

import json
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_scans import load, measure, save_exchange
from skimage.measure import block_reduce

from tomopy_featrec.io.volumes import ome_zarr, pyramid
from tomopy_featrec.io.volumes.layout import Layout
from tomopy_featrec.volumes import read_settings

zarr = pytest.importorskip("zarr")
LINE = "recon a.h5 --rotation-axis 25 --method fbp --nsino-per-chunk 2"


@pytest.fixture
def scan(featrec, monkeypatch):
    """Its 48 columns get two coarser levels."""
    monkeypatch.setattr(pyramid, "_COARSEST", 12)
    save_exchange("a.h5", measure(rows=6))


def opened(path):
    """Return the levels and the description of an image, as the specification finds them."""
    group = zarr.open_group(str(path), mode="r")
    [image] = group.attrs["multiscales"]
    return [group[level["path"]] for level in image["datasets"]], image, group.attrs["omero"]


def transformation(image, level, kind):
    steps = image["datasets"][level]["coordinateTransformations"]
    return next(step[kind] for step in steps if step["type"] == kind)


def stored(folder, values, feature="gaussian", **chosen):
    """Store one feature, with or without a time axis."""
    own = {"feature": feature, "is_vector": False, "threshold": None}
    shape, steps = values.shape[-3:], len(values) if values.ndim == 4 else None
    settings = {"features": {feature: own}, "chosen": chosen}
    layout = Layout({feature: shape}, range(shape[0]), settings, timesteps=steps)
    ome_zarr.create(folder, layout)
    for step, volume in enumerate(values if steps else [values]):
        for start in range(0, shape[0], 16):
            ome_zarr.write(folder, layout, step, start, {feature: volume[start : start + 16]})
    ome_zarr.seal(folder, layout)
    return opened(folder)


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_the_features_are_the_channels_of_one_image(featrec, scan):
    line = f"{LINE} --feature log,gradient,canny --pixel-size 0.5"
    featrec(f"{line} -o out.h5")
    featrec(f"{line} -o out.zarr")
    levels, image, omero = opened("out.zarr")
    log, gradient, edges = (load("out.h5", f"features/{k}") for k in ("log", "gradient", "canny"))
    np.testing.assert_array_equal(levels[0][:], [log, *gradient, edges])
    assert read_settings("out.zarr") == read_settings("out.h5")
    assert list(read_settings("out.zarr")["features"]) == ["log", "gradient", "canny"]
    labels = [channel["label"] for channel in omero["channels"]]
    assert labels == ["log", "gradient (row)", "gradient (col)", "canny"]
    assert omero["channels"][0]["window"]["end"] == pytest.approx(abs(log).max(), rel=0.4)
    assert [axis.get("unit") for axis in image["axes"]] == [None, *["micrometer"] * 3]
    assert transformation(image, 2, "scale") == [1, 0.5, 2, 2]
    assert edges.any()
    np.testing.assert_array_equal(levels[2][3], block_reduce(edges, (1, 4, 4), np.max))
    assert Path("out.zarr.png").exists()


@pytest.mark.slow
@given(shape=st.tuples(*[st.integers(1, 13)] * 3), seed=st.integers(0, 9))
def test_coarse_voxels_are_the_peaks_of_what_they_cover(tmp_path_factory, shape, seed):
    values = np.random.default_rng(seed).normal(size=shape).astype("f4")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pyramid, "_COARSEST", 3)
        patch.setattr(ome_zarr, "_TILE", (3, 4, 5))
        levels, image, _ = stored(tmp_path_factory.mktemp("peaks") / "a", values, "log")
    assert max(levels[-1].shape) <= 3
    for number, level in enumerate(levels):
        size = tuple(map(int, transformation(image, number, "scale")[1:]))
        most, least = block_reduce(values, size, np.max), block_reduce(values, size, np.min)
        np.testing.assert_array_equal(level[0], np.where(most > -least, most, least))


def test_a_coarse_voxel_of_an_image_lies_where_its_description_says(tmp_path, monkeypatch):
    monkeypatch.setattr(pyramid, "_COARSEST", 4)
    voxel, slopes = np.array([3, 0.5, 0.5]), np.array([1, 10, 100])
    ramp = np.moveaxis(np.indices((8, 16, 16)), 0, -1) * voxel @ slopes
    levels, image, _ = stored(tmp_path / "a", ramp.astype("f4"), voxel_size_um=voxel.tolist())
    assert levels[-1].shape == (1, 4, 4, 4)
    scale, shift = (transformation(image, -1, kind)[1:] for kind in ("scale", "translation"))
    places = np.moveaxis(np.indices((4, 4, 4)), 0, -1) * scale + shift
    np.testing.assert_allclose(levels[-1][0], places @ slopes)


@pytest.mark.parametrize(
    ("seconds", "unit", "interval", "first"),
    [([1, 4, 7, 20], "second", 3, 1), (None, None, 1, 0), ([0, 0, 0, 0], None, 1, 0)],
)
def test_time_is_the_first_axis(tmp_path, seconds, unit, interval, first):
    values = np.arange(32, dtype="f4").reshape(4, 2, 2, 2)
    [full], image, _ = stored(tmp_path / "a", values, timesteps={"seconds": seconds})
    np.testing.assert_array_equal(full[:, 0], values)
    assert [axis["name"] for axis in image["axes"]] == list("tczyx")
    assert [axis.get("unit") for axis in image["axes"]] == [unit, *[None] * 4]
    assert transformation(image, 0, "scale") == [interval, 1, 1, 1, 1]
    assert transformation(image, 0, "translation") == [first, 0, 0, 0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("failing", ["write", "coarsened"])
def test_a_resumed_run_is_the_same(featrec, scan, monkeypatch, failing):
    line, write = f"{LINE} --feature log,canny", ome_zarr.write
    featrec(f"{line} -o whole.zarr")

    def die_in_the_second_block(volume, layout, step, start, features):
        write(volume, layout, step, start, features)
        if start:
            (volume / "0/0/2/0/0").write_bytes(b"half a chunk")
            (volume / "0/0/3/0/0.a1b2.partial").touch()
            raise OSError("no power")

    with monkeypatch.context() as patch:
        broken = die_in_the_second_block if failing == "write" else lambda *_, **__: 1 / 0
        patch.setattr(ome_zarr, failing, broken)
        featrec(f"{line} -o out.zarr", 1)
    assert not Path("out.zarr").exists()
    assert "multiscales" not in zarr.open_group("out.zarr.partial/volume", mode="r").attrs
    done = 2 if failing == "write" else 6
    assert f"resuming with {done} of 6" in featrec(f"{line} -o out.zarr --resume")
    assert contents("out.zarr") == contents("whole.zarr")
    assert "finished already" in featrec(f"{line} -o out.zarr --resume")


@pytest.mark.slow
def test_only_a_result_of_ours_is_replaced(featrec, scan):
    featrec(f"{LINE} -o out.zarr")
    assert "--overwrite" in featrec(f"{LINE} -o out.zarr", 1)
    featrec(f"{LINE} -o out.zarr --overwrite --end-row 2")
    assert len(list(Path("out.zarr/0/0").iterdir())) == 2
    zarr.open_group("out.zarr", mode="r+").create_group("labels")
    stored(Path("other.zarr"), np.ones((2, 2, 2), "f4"))
    Path("other.zarr/process/.zattrs").write_text(json.dumps({"by": "another program"}))
    Path("file.zarr").write_text("mine")
    before = contents(".")
    for name, said in (("out", "labels"), ("other", "did not write"), ("file", "is a file")):
        assert said in featrec(f"{LINE} -o {name}.zarr --overwrite", 1)
    assert "beside" in featrec(f"{LINE} -o new.zarr --ndim 3 --mesh new.zarr/a.ply", 1)
    assert contents(".") == before


def test_a_missing_library_stops_the_run_before_any_work(featrec, scan, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    monkeypatch.setattr("tomopy_featrec.hosts.files.whole_scan.unpacked", None)
    assert "pip install zarr" in featrec(f"{LINE} -o out.zarr", 1)
    assert [path.name for path in Path().iterdir()] == ["a.h5"]


@pytest.mark.slow
def test_a_cluster_gives_the_same_image(featrec, scan, scheduler):
    line = f"{LINE} --feature log,canny"
    featrec(f"{line} -o local.zarr")
    featrec(f"{line} -o cluster.zarr --scheduler {scheduler}")
    assert contents("cluster.zarr") == contents("local.zarr")


@pytest.mark.slow
def test_memory_does_not_grow_with_the_slices(tmp_path):
    def peak(slices):
        values = np.broadcast_to(np.eye(260, dtype="f4"), (slices, 260, 260))
        tracemalloc.start()
        stored(tmp_path / str(slices), values, "log")
        held = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return held

    assert peak(160) < 1.5 * peak(32)
