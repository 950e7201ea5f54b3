import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from made_scans import distance, load, measure, save_exchange, save_nxtomo, save_tiffs
from scipy import ndimage

from tomopy_featrec import phantoms, reconstruct, register_feature
from tomopy_featrec.features.catalog import RECIPES
from tomopy_featrec.pipeline import reconstruct_scan
from tomopy_featrec.preprocess.sinogram.binning import bin_pixels
from tomopy_featrec.scans import open_scan
from tomopy_featrec.volumes import read_settings

SCAN = measure()
THETA = np.deg2rad(SCAN.degrees)
FBP = "--method fbp --feature log --sigma 2"


def fbp(tomo, theta=THETA, center=25.0, **options):
    options = {"feature": "log", "sigma": 2, **options}
    return reconstruct(tomo, theta, center, method="fbp", ncore=1, **options)


@pytest.mark.slow
def test_every_way_of_saving_gives_the_same_result(featrec):
    save_exchange("a.h5", SCAN)
    save_nxtomo("a.nx", SCAN)
    save_tiffs(Path("tiffs"), SCAN)
    np.save("integrals.npy", SCAN.tomo)
    np.save("counts.npy", 5000 * np.exp(-SCAN.tomo.swapaxes(0, 1)))
    tifffile.imwrite("transmission.tif", np.exp(-SCAN.tomo).astype(np.float32))
    others = ["tiffs", "integrals.npy", "counts.npy --sinogram-order", "transmission.tif"]
    for scan in ["a.h5", "a.nx", *(f"{name} --angles 0:180" for name in others)]:
        featrec(f"recon {scan} -o out.h5 --overwrite --rotation-axis 25 {FBP}")
        assert distance(load("out.h5"), fbp(SCAN.tomo)) < 2e-3, scan


@pytest.mark.draws
def test_no_flag_but_the_output_gives_the_true_feature(featrec):
    scan = measure(views=30, rows=1, columns=96, center=50.3)
    featrec(f"recon {save_exchange('a.h5', scan)} -o out.h5")
    settings = read_settings("out.h5")
    assert settings["chosen"]["rotation_axis"] == pytest.approx([50.3, 50.3], abs=0.1)
    expected = reconstruct(scan.tomo, np.deg2rad(scan.degrees), 50.3, ncore=1)
    assert distance(load("out.h5"), expected) < 0.05
    assert Path("out.h5.png").read_bytes().startswith(b"\x89PNG")
    assert sorted(path.name for path in Path().iterdir()) == ["a.h5", "out.h5", "out.h5.png"]


def test_several_features_in_both_formats(featrec):
    line = f"recon {save_exchange('a.h5', SCAN)} --rotation-axis 25 --method fbp --start-row 1"
    line += " --feature gradient log,log --sigma 2,1 2.5 --nsino-per-chunk 3"
    featrec(f"{line} -o out.h5")
    featrec(f"{line} -o out")
    gradient, log = fbp(SCAN.tomo[:, 1:], feature="gradient"), fbp(SCAN.tomo[:, 1:], sigma=2.5)
    assert distance(load("out.h5"), gradient) < 2e-3
    assert distance(load("out.h5", "features/log_sigma2.5"), log) < 2e-3
    files = sorted(Path("out/gradient/col").iterdir())
    assert [file.name for file in files] == [f"gradient_0000{row}.tif" for row in range(1, 5)]
    slices = np.stack([tifffile.imread(file) for file in files])
    assert slices.dtype == np.float32
    np.testing.assert_array_equal(slices, load("out.h5")[1])
    settings = json.loads(Path("out/settings.json").read_text())
    assert settings == read_settings("out.h5")
    assert (settings["featrec_format"], settings["sigma"]) == (1, [2, 1, 2.5])


def test_views_rows_and_binning(featrec):
    flags = "--start-proj 2 --end-proj 23 --proj-step 2 --start-row 1 --end-row -1 --binning 1"
    featrec(f"recon {save_exchange('a.h5', SCAN)} -o out.h5 --rotation-axis 25 {FBP} {flags}")
    binned = SCAN.tomo[2:23:2, 1:].reshape(11, 2, 2, 24, 2).mean((2, 4))
    assert distance(load("out.h5"), fbp(binned, THETA[2:23:2], 12.5)) < 2e-3
    assert list(load("out.h5", "process/rows")) == [1, 3]


def test_a_lone_sinogram_is_binned_along_the_detector_only():
    np.testing.assert_array_equal(bin_pixels(np.arange(5.0).reshape(1, 1, 5), 2), [[[0.5, 2.5]]])


@pytest.mark.slow
@pytest.mark.parametrize("axis", ["--rotation-axis 23 26", ""])
def test_a_tilted_axis_given_or_found(featrec, axis):
    centers = np.linspace(23, 26, 9)
    scan = measure(rows=9, center=centers)
    featrec(f"recon {save_exchange('a.h5', scan)} -o out.h5 --start-row 2 {FBP} {axis}")
    assert distance(load("out.h5"), fbp(scan.tomo, center=centers)[2:]) < 0.02


def test_a_full_turn_with_the_axis_at_the_edge_gets_the_whole_field(featrec):
    shapes, theta = phantoms.pebble(96), phantoms.half_turn(200, 360)
    np.save("a.npy", phantoms.sinogram(shapes, theta, 60, 12.0))
    featrec(f"recon a.npy -o out.h5 --angles -0:360 --rotation-axis 12 {FBP}")
    assert (
        distance(load("out.h5")[0], ndimage.gaussian_laplace(phantoms.image(shapes, 96), 2)) < 0.15
    )


@pytest.mark.slow
@pytest.mark.parametrize("feature", ["canny", "log_edges"])
def test_a_faint_part_keeps_its_edges_and_next_to_nothing_has_none(featrec, feature):
    strong = measure(views=90, rows=1, columns=64, center=32.0).tomo
    np.save("a.npy", strong * np.repeat([1, 1, 1e-3, 1, 1 / 16, 1, 1e-3, 0], 3)[:, None])
    line = f"recon a.npy --angles 0:180 --rotation-axis 32 --method fbp --feature {feature}"
    featrec(f"{line} -o out.h5")
    featrec(f"{line} -o single.h5 --nsino-per-chunk 1")
    counts = load("out.h5")[::3].sum((1, 2))
    assert counts[0] > 100
    assert list(counts) == pytest.approx(counts[0] * np.array([1, 1, 0, 1, 1, 1, 0, 0]), rel=0.15)
    np.testing.assert_array_equal(load("single.h5"), load("out.h5"))


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0, 0.005])
def test_axis_and_threshold_come_from_the_rows_that_hold_the_sample(featrec, noise):
    tomo = np.zeros((60, 80, 48))
    tomo[:, 66:69] = measure(views=60, rows=1).tomo
    tomo += noise * np.random.default_rng(0).standard_normal(tomo.shape)
    np.save("a.npy", tomo)
    line = "recon a.npy --angles 0:180 --input-kind line-integrals --method fbp --feature canny"
    featrec(f"{line} -o out.h5")
    assert read_settings("out.h5")["chosen"]["rotation_axis"] == pytest.approx([25, 25], abs=0.2)
    edges = load("out.h5")
    assert list(np.flatnonzero(edges.any((1, 2)))) == [66, 67, 68]
    alone = fbp(tomo[:, 67], phantoms.half_turn(60), feature="canny", sigma=None)
    assert edges[67].sum() == pytest.approx(alone.sum(), rel=0.1)


def test_the_tilt_of_a_thin_sample_is_not_followed_off_the_detector(featrec):
    tomo = np.zeros((60, 600, 48), np.float32)
    tomo[:, 300:304] = measure(views=60, rows=4, center=np.linspace(24.7, 25.3, 4)).tomo
    np.save("a.npy", tomo)
    printed = featrec("info a.npy --angles 0:180 --input-kind line-integrals")
    assert float(printed.split("rotation axis")[1].split()[0]) == pytest.approx(25, abs=0.1)


def test_blank_rows_give_no_edges(featrec):
    np.save("a.npy", np.zeros((24, 3, 48)))
    line = "recon a.npy --angles 0:180 --input-kind line-integrals --rotation-axis 25 -o out.h5"
    featrec(f"{line} --method fbp --feature canny")
    assert not load("out.h5").any()


@pytest.mark.slow
def test_records_and_callbacks_count_through_the_volume(tmp_path):
    scan, records, seen = open_scan(save_exchange(tmp_path / "a.h5", measure(rows=8))), [], set()
    options = {"feature": "canny", "num_iter": 3, "ncore": 1, "nsino_per_chunk": 2}
    options |= {"record": records, "callback": lambda index, *_: seen.add(index)}
    reconstruct_scan(scan, tmp_path / "out.h5", 25, **options)
    assert [record.slice for record in records] == sorted(seen) == list(range(8))
    with pytest.raises(ValueError, match="use record"):
        reconstruct_scan(scan, tmp_path / "b.h5", 25, scheduler="tcp://127.0.0.1:0", **options)


@pytest.mark.slow
def test_registered_features_and_records_on_a_cluster(tmp_path, request):
    distributed = pytest.importorskip("distributed")
    mine = {"box": np.ones((3, 3)), "blur": lambda u, v: np.exp(-u * u - v * v), "alias": "log"}
    for name, feature in mine.items():
        register_feature(name, feature)
        request.addfinalizer(lambda name=name: RECIPES.pop(name))
    scan, records = open_scan(save_exchange(tmp_path / "a.h5", SCAN)), []
    options = {"feature": list(mine), "method": "fbp", "nsino_per_chunk": 2, "record": records}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        address = cluster.scheduler_address
        reconstruct_scan(scan, tmp_path / "out.h5", 25, scheduler=address, **options)
    assert sorted({record.slice for record in records}) == list(range(5))
    for name, expected in zip(mine, fbp(SCAN.tomo, feature=list(mine), sigma=None), strict=True):
        assert distance(load(tmp_path / "out.h5", f"features/{name}"), expected) < 2e-3


def test_dead_pixels_blank_views_and_a_mask(featrec):
    scan = measure(views=90)
    counts = scan.counts.copy()
    counts[7], counts[20, 2, 30], counts[:, :, 2] = 0, 0, 60_000
    np.save("mask.npy", np.arange(48) != 2)
    save_exchange("a.h5", scan, data=counts)
    printed = featrec(f"recon a.h5 -o out.h5 --rotation-axis 25 --mask mask.npy {FBP}")
    assert "met 1 dead pixels" in printed
    assert f"{5 * 47} pixels in views that had no beam" in printed
    assert distance(load("out.h5"), fbp(scan.tomo, np.deg2rad(scan.degrees))) < 0.03


@pytest.mark.slow
def test_fan_beam_of_htc2022_matches_the_organisers_segmentation(featrec, shared_data):
    from scipy.io import loadmat

    stem = f"{shared_data}/htc2022/htc2022_ta_full"
    np.save("a.npy", loadmat(f"{stem}.mat", simplify_cells=True)["CtDataFull"]["sinogram"])
    solid = loadmat(f"{stem}_recon_fbp_seg.mat")["reconFullFbpSeg"] > 0
    flags = "--angles 0:360:inclusive --fan-beam 553.74 0.2 --proj-step 4 --num-gridx 512"
    featrec(f"recon a.npy -o out.h5 {flags} --num-gridy 512 --method fbp --feature gaussian")
    image = load("out.h5")[0]
    assert ((image > np.median(image[solid]) / 2) == solid).mean() > 0.995


def test_nothing_is_overwritten_unasked_and_the_scan_never(featrec):
    line = f"recon {save_tiffs(Path('tiffs'), SCAN)} --angles 0:180 --rotation-axis 25 {FBP}"
    Path("notes").mkdir()
    for name in ("old.h5", "other.h5.png", "notes/mine.txt"):
        Path(name).write_text("precious")
    save_exchange("a.h5", SCAN)
    Path("link.h5").symlink_to("a.h5")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    assert "--overwrite" in featrec(f"{line} -o old.h5", 1)
    assert "--overwrite" in featrec(f"{line} -o other.h5", 1)
    assert "not a finished result" in featrec(f"{line} -o old.h5 --resume", 1)
    assert "mine.txt" in featrec(f"{line} -o notes --overwrite", 1)
    assert "of the scan" in featrec(f"{line} -o tiffs --overwrite", 1)
    assert "of the scan" in featrec("recon a.h5 -o link.h5 --overwrite", 1)
    assert "of the scan" in featrec(f"{line} --flats a.h5 -o a.h5 --overwrite", 1)
    featrec(f"{line} -o old.h5 --overwrite --lam -1", 1)
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before


def test_overwriting_a_tiff_folder_leaves_no_old_slice(featrec):
    line = f"recon {save_exchange('a.h5', SCAN)} -o out --rotation-axis 25 {FBP}"
    featrec(line)
    featrec(f"{line} --end-row 2 --overwrite")
    assert len(list(Path("out/log").iterdir())) == 2


def test_a_later_format_version_is_not_misread(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["process/settings"] = '{"featrec_format": 4}'
    with pytest.raises(ValueError, match="format version 4"):
        read_settings(tmp_path / "a.h5")


def test_radians_marked_as_degrees_get_a_warning(featrec):
    np.save("tiny.npy", phantoms.sinogram(phantoms.pebble(32), phantoms.half_turn(12), 32))
    flags = "--angles 0:3.14 --rotation-axis 16 --method fbp"
    assert "--angle-unit radians" in featrec(f"recon tiny.npy --output out.h5 {flags}")
