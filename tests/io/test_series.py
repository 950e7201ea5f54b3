"""Series of files and of datasets: their order, their roles, and doubts about either."""

import h5py
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from made_scans import SCAN, assert_same, save_series

from tomopy_featrec.scans import open_scan

GOLDEN = np.arange(24) * 111.2461 % 180


def save_named(folder, names, frames=SCAN.counts):
    for name, frame in zip(names, frames, strict=True):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(folder / f"{name}.tif", frame, photometric="minisblack", ome=False)
    return folder


def assert_paired(scan, degrees):
    """Each frame must have its own angle, in whichever order they come."""
    order, expected = np.argsort(scan.theta), np.argsort(degrees)
    np.testing.assert_array_equal(scan.read(slice(None))[0][order], SCAN.counts[expected])
    np.testing.assert_allclose(np.rad2deg(scan.theta[order]), degrees[expected], atol=0.01)


@given(
    st.sampled_from(["s_{a:.2f}_{k:03}", "s{k}_{a:+07.2f}deg", "s-{a:.2f}", "s_2024_{k}[{a:.3f}]"]),
    st.sampled_from([".", "p", ","]),
    st.permutations(np.arange(-60, 60, 5) + 0.25),
    st.sampled_from(["list", "sorted", "-59.75:60.25", "names"]),
)
def test_angles_in_names(tmp_path_factory, style, point, degrees, way):
    names = [style.format(a=a, k=k).replace(".", point) for k, a in enumerate(degrees)]
    angles = {"list": np.deg2rad(degrees), "sorted": np.deg2rad(sorted(degrees))}.get(way, way)
    folder = save_named(tmp_path_factory.mktemp("names"), names)
    assert_paired(open_scan(folder, angles=angles), np.array(degrees))


@pytest.mark.parametrize(
    "names",
    [
        [f"rod-{k}" for k in range(24)],
        [f"scan1.{k + 1}" for k in range(24)],
        [f"rod_{k * 5 - 60}" for k in range(24)],
        [f"rod_{200 + k * 7 % 5 / 10}mA_{k}" for k in range(24)],
        [f"rod_{k * 7.5}" for k in range(24)],
    ],
    ids=lambda names: names[1],
)
def test_other_numbers_in_names(tmp_path, names):
    assert_same(open_scan(save_named(tmp_path, names), angles="0:180"), references=False)


def test_an_order_in_doubt_stops_the_run(tmp_path):
    golden = save_named(tmp_path / "a", [f"s_{k}_{a:.1f}" for k, a in enumerate(GOLDEN)])
    assert_paired(open_scan(golden, angles="0:180"), GOLDEN.round(1))
    for folder, degrees, angles in (
        ("c", GOLDEN.round(1), "0:180"),
        ("d", -7 * np.arange(1, 25), "-168:0"),
    ):
        named = save_named(tmp_path / folder, [f"s_{a}" for a in degrees])
        assert_paired(open_scan(named, angles=angles), degrees)
    with pytest.raises(ValueError, match="another order than their running number"):
        open_scan(golden, angles="-90:90")
    with pytest.raises(ValueError, match="different orders"):
        open_scan(
            save_named(tmp_path / "b", [f"s_{k}_{k * 7 % 24}" for k in range(24)]), angles="0:180"
        )


@pytest.mark.parametrize(
    "names",
    [
        ["rod", "rod@0001", "rod@0002", "rod@0003"],
        ["a_MMStack_Pos0.ome", *(f"a_MMStack_Pos0_{k}.ome" for k in (1, 2, 3))],
        ["rod", "rod_X2", "rod_X3", "rod_X4"],
        ["rod_00000", "rod_00007", "rod_00014", "rod_00021"],
    ],
    ids=lambda names: names[1],
)
def test_a_recording_split_over_files(tmp_path, names, caplog):
    folder = save_named(tmp_path, names, np.split(SCAN.counts, [7, 14, 21]))
    assert_same(open_scan(folder, angles="0:180"), references=False)
    if "0000" not in names[0]:
        assert_same(open_scan(folder / f"{names[0]}.tif", angles="0:180"), references=False)
        with pytest.raises(ValueError, match=f"later part of the recording {names[0]}"):
            open_scan(folder / f"{names[1]}.tif", angles="0:180")
    assert not caplog.text
    (folder / f"{names[1]}.tif").unlink()
    assert_same(open_scan(folder, angles="0:180"), np.r_[:7, 14:24], references=False)
    assert "missing" in caplog.text


def test_a_first_part_and_one_more(tmp_path):
    folder = save_named(tmp_path, ["rod", "rod_1"], np.split(SCAN.counts, [20]))
    assert_same(open_scan(folder, angles="0:180"), references=False)


@pytest.mark.parametrize("second", ["rod_1", "rod (2)", "rod-part2"])
def test_a_first_part_alone_is_never_cut_silently(tmp_path, second, caplog):
    first = save_named(tmp_path, ["rod", second], np.split(SCAN.counts, [20])) / "rod.tif"
    with pytest.raises(ValueError, match=r"seems to continue rod.tif.*'rod\*'"):
        open_scan(first, angles="0:180")
    assert_same(open_scan(tmp_path / "rod*", angles="0:180"), references=False)
    assert_same(open_scan(first, angles="0:150:7.5"), slice(20), references=False)
    caplog.clear()
    save_named(tmp_path, ["rod", second], [SCAN.counts] * 2)  # the scan was repeated
    assert_same(open_scan(first, angles="0:180"), references=False)
    assert second in caplog.text


@pytest.mark.parametrize(("minus", "plus"), [("m", "p"), ("m", ""), ("neg", "pos")])
@pytest.mark.parametrize("style", ["tilt_{sign}{size:02}", "t{k}_{sign}{size}deg"])
def test_letters_for_signs(tmp_path, minus, plus, style):
    degrees = np.random.default_rng(0).permutation(np.arange(-18, 54, 3))
    names = [
        style.format(k=k, sign=minus if angle < 0 else plus, size=abs(angle))
        for k, angle in enumerate(degrees)
    ]
    for angles in ("names", "-18:54"):
        assert_paired(open_scan(save_named(tmp_path, names), angles=angles), degrees)


LAYOUTS = [
    ("Tomo/rod_Tomo_{}", "Flat_Before/rod_Flat_Before_{}", "Dark_After/rod_Dark_After_{}"),
    ("projections/{}", "flats/{}", "darks/{}"),
    ("rod/img{}", "rod_ob/img{}", "rod_dc/img{}"),
    ("p_{}", "OpenBeam/p_{}", "DarkField/p_{}"),
    ("rod_0000_{:04}", "rodbak_{:04}_0000", "roddrk_{:04}_0023"),
    ("rod{:04}", "refHST{:04}", "darkHST{:04}"),
]


@pytest.mark.parametrize("names", LAYOUTS, ids=lambda names: names[1])
def test_flats_and_darks_are_found(tmp_path, names, caplog):
    parts = zip(names, (SCAN.counts, SCAN.flats, SCAN.darks), strict=True)
    frames = {name.format(k): frame for name, part in parts for k, frame in enumerate(part)}
    folder = save_named(tmp_path / "scan", frames, list(frames.values()))
    save_series(folder / "rec", "rec_{}", np.ones((30, 9, 9), "f4"))
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file.update({f"rod/{name}.tif": frame[None] for name, frame in frames.items()})
    for path in {folder, (folder / names[0]).parent, tmp_path / "scan.h5"}:
        assert_same(open_scan(path, angles="0:180"))
    assert not caplog.text


def test_flats_come_in_the_order_of_their_time(tmp_path):
    save_series(tmp_path / "tomo", "{}", SCAN.counts)
    save_series(tmp_path / "dark", "{}", SCAN.darks)
    save_series(tmp_path / "flat_before", "{}", SCAN.flats[:2])
    save_series(tmp_path / "flat_after", "{}", SCAN.flats[2:])
    assert_same(open_scan(tmp_path, angles="0:180"))
    given = {
        "flats": [tmp_path / "flat_before", tmp_path / "flat_after"],
        "darks": tmp_path / "d*/*.tif",
    }
    assert_same(open_scan(tmp_path / "t*/*", angles="0:180", **given))
    save_series(tmp_path / "radios", "{}", SCAN.counts)
    with pytest.raises(ValueError, match="several folders"):
        open_scan(tmp_path, angles="0:180")


def test_flats_that_share_the_counter_leave_no_gap(tmp_path, caplog):
    kinds = np.repeat(["dark", "flat", "proj", "flat", "proj"], [2, 1, 12, 2, 12])
    frames = [*SCAN.darks, SCAN.flats[0], *SCAN.counts[:12], *SCAN.flats[1:], *SCAN.counts[12:]]
    save_named(tmp_path, [f"{kind}_{k}" for k, kind in enumerate(kinds)], frames)
    assert_same(open_scan(tmp_path, angles="0:180"))
    assert not caplog.text


def test_flats_beside_an_unrelated_folder_are_not_taken(tmp_path):
    save_series(tmp_path / "flats", "{}", SCAN.flats)
    assert_same(
        open_scan(save_series(tmp_path / "rock", "{}", SCAN.counts), angles="0:180"),
        references=False,
    )


@pytest.mark.parametrize("strays", [["rod_7 (copy)"], ["rod"], ["rod_9999"], ["gain_0", "gain_1"]])
def test_frames_like_the_scan_s_own_are_never_dropped(tmp_path, strays):
    save_named(save_series(tmp_path, "rod_{:02}", SCAN.counts), strays, SCAN.flats[: len(strays)])
    with pytest.raises(ValueError, match="look like the scan's own") as refusal:
        open_scan(tmp_path, angles="0:180")
    assert strays[0] in str(refusal.value)
    assert_same(open_scan(tmp_path / "rod_??.tif", angles="0:180"), references=False)
    claimed = [tmp_path / f"{name}.tif" for name in strays]
    assert open_scan(tmp_path, angles="0:180", flats=claimed).flats.shape[0] == len(strays)


def test_flats_and_darks_at_the_ends_of_the_series(tmp_path):
    flats = SCAN.flats[[1, 1, 1]]
    frames = np.concatenate([SCAN.darks, flats[:2], SCAN.counts, flats[2:]])
    folder = save_series(tmp_path, "rod{}", frames)
    with pytest.raises(ValueError, match="--dark-frames 0:2 --flat-frames 2:4,28:29"):
        open_scan(folder, angles="0:180")
    for angles in ("0:180", np.deg2rad(SCAN.degrees), np.deg2rad(np.r_[[0] * 4, SCAN.degrees, 0])):
        scan = open_scan(folder, angles=angles, dark_frames=":2", flat_frames="2:4,-1")
        assert_paired(scan, SCAN.degrees)
        np.testing.assert_array_equal(scan.read(slice(None))[1], flats)
    assert open_scan(folder, angles="0:180", flat_frames="none").shape[0] == 29
    for flat_frames in ("1:3", "25:40", "ten", "4:4"):
        with pytest.raises(ValueError, match="--flat-frames"):
            open_scan(folder, angles="0:180", dark_frames=":2", flat_frames=flat_frames)


def test_a_beam_that_is_topped_up_is_no_flat(tmp_path):
    np.save(tmp_path / "a.npy", (SCAN.counts * np.repeat([1, 1.1], [21, 3])[:, None, None]).round())
    assert open_scan(tmp_path / "a.npy", angles="0:180").shape[0] == 24


@pytest.mark.parametrize(
    ("layout", "given", "advice"),
    [
        ("d8 f8 v24", {}, "--dark-frames 0:8 --flat-frames 8:16"),
        ("f2 v12 f2 v12 f2", {}, "--flat-frames 0:2,14:16,28:30"),
        ("v24 d3 f3", {}, "--dark-frames 24:27 --flat-frames 27:30"),
        ("f2 v24 f2", {"flat_frames": "0:2"}, "add --flat-frames 26:28"),
        ("d3 v24", {"flats": "flats.npy"}, "--dark-frames 0:3"),
        ("d1 v24", {}, "--dark-frames 0:1"),
        ("v24 d1", {"flats": "flats.npy", "darks": "flats.npy"}, "--dark-frames 24:25"),
    ],
)
@pytest.mark.parametrize("depth", [0.05, 1])
def test_unmarked_fields_anywhere(tmp_path, monkeypatch, layout, given, advice, depth):
    monkeypatch.chdir(tmp_path)
    views, others = iter(100 + 3e4 * np.exp(-depth * SCAN.tomo)), {"d": 100, "f": 30_100}
    kinds = "".join(part[0] * int(part[1:]) for part in layout.split())
    frames = [next(views) if kind == "v" else np.full((5, 48), others[kind]) for kind in kinds]
    np.save("a.npy", np.random.default_rng(0).normal(frames, 10))
    np.save("flats.npy", SCAN.flats)
    with pytest.raises(ValueError, match=advice):
        open_scan("a.npy", angles="0:180", **given)


@pytest.mark.parametrize("factor", [0, 0.6])
def test_views_that_are_lost_or_blocked_are_no_fields(tmp_path, factor):
    counts = SCAN.counts.astype(float)
    counts[10:14, :, : 20 if factor else None] *= factor
    np.save(tmp_path / "a.npy", counts)
    assert open_scan(tmp_path / "a.npy", angles="0:180").shape[0] == 24


def test_names_that_only_nearly_match_the_list(tmp_path):
    order = np.random.default_rng(0).permutation(24)
    read_back = save_named(
        tmp_path / "a", [f"t_{k}_{a - 0.03:.2f}" for k, a in enumerate(SCAN.degrees[order])]
    )
    assert_paired(open_scan(read_back, angles=np.deg2rad(SCAN.degrees)), SCAN.degrees[order])
    whole = save_named(tmp_path / "b", [f"t_{7 * k:03}deg" for k in order])
    for angles in (np.deg2rad(7.0 * order), "names"):
        assert_paired(open_scan(whole, angles=angles), 7.0 * order)


@pytest.mark.parametrize(("angles", "first"), [("180:0", 180), ("10:190", 10)])
def test_a_range_may_differ_from_names_that_are_in_order(tmp_path, angles, first):
    folder = save_named(tmp_path, [f"t_{k}_{a}" for k, a in enumerate(SCAN.degrees)])
    assert np.rad2deg(open_scan(folder, angles=angles).theta[0]) == pytest.approx(first)


@pytest.mark.parametrize(
    "style", ["t_12-{:02}-{:02}", "t_20240131_12{:02}{:02}", "t_12.{:02}.{:02}.500"]
)
def test_times_give_only_the_order(tmp_path, style, caplog):
    folder = save_named(tmp_path, [style.format(*divmod(7 * k, 60)) for k in range(24)])
    assert_same(open_scan(folder, angles="0:180"), references=False)
    assert not caplog.text


def test_parts_that_are_named_by_their_frames(tmp_path):
    folder = save_named(tmp_path, ["r_0-9", "r_10-18", "r_19-23"], np.split(SCAN.counts, [10, 19]))
    assert_same(open_scan(folder, angles="0:180"), references=False)


def test_a_file_s_name_outranks_its_folder_s(tmp_path):
    names = ["brain_slice/proj", "refs/flat", "refs/dark"]
    assert_same(open_scan(save_named(tmp_path, names, SCAN[:3]), angles="0:180"))


@pytest.mark.parametrize(
    "names", [["r_0", "part2/r_1"], ["tomo/r", "gain/r"], ["flats/r", "darks/r"]]
)
def test_no_folder_is_dropped_or_mistaken(tmp_path, names):
    with pytest.raises(ValueError, match=r"several folders|only flats"):
        open_scan(save_named(tmp_path, names, np.split(SCAN.counts, 2)), angles="0:180")


def test_a_reference_sample_beside_the_scan_is_no_flat(tmp_path):
    save_series(tmp_path / "rod_ref", "{}", SCAN.counts)
    assert_same(
        open_scan(save_series(tmp_path / "rod", "{}", SCAN.counts), angles="0:180"),
        references=False,
    )


def test_a_dangling_link_at_the_end_is_no_end(tmp_path):
    (save_series(tmp_path, "r_{}", SCAN.counts) / "r_24.tif").symlink_to("gone.tif")
    with pytest.raises(FileNotFoundError):
        open_scan(tmp_path, angles="0:180")
