import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tomopy_featrec.scans import open_scan


def read(folder, content, views=4):
    np.save(folder / "scan.npy", np.ones((views, 8)))
    (folder / "angles.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    return np.rad2deg(open_scan(folder / "scan.npy", angles=folder / "angles.txt").theta)


@pytest.mark.parametrize(
    "content",
    [
        "-45\n0.5\n45\n90.25\n",
        "\ufeff-45\r\n0,5\r\n45\r\n90,25\r\n\r\n",
        "Scan 12, 4 views\nWinkel (°)\n-45\n0,5\n45\n90,25".encode("cp1252"),
        "angle\r\n\N{MINUS SIGN}45\r\n0.5\r\n45\r\n90.25".encode("utf-16"),
        "# theta\n-45 # first\n.5\n# pause\n4.5e1\n90.25°\n",
        "-45, 0.5, 45, 90.25",
        "index,angle\n3,90.25\n2,45\n1,0.5\n0,-45\n",
        "radiograph,phi\n0,-45\n1,0.5\n2,45\n3,90.25\n",
        "# scan 12\n0 -45\n1 0.5\n2 45\n3 90.25\n",
        "file,angle\nr_10.tif,45\nr_11.tif,90.25\nr_8.tif,-45\nr_9.tif,0.5\n",
        "index,angle\n,-\n0,-45\n1,0.5\n2,45\n3,90.25\n",
        "2024-01-31\n-45\n0.5\n45\n90.25\n",
        "n tilt\n1 -45\n2 0.5\n3 45\n4 90.25\n",
        "index,angle\n0,-45\n1,0.5\n2,45\n3,90.25\n",
        "theta;current\n-45;200,1\n0,5;200\n45;199\n90,25;199\n",
        '"-45"\n"0,5"\n"45"\n"90,25"\n',
        "p_1.tif\t-45\np_2.tif\t0.5\np_3.tif\t45\np_4.tif\t90.25\n",
        "theta [rad]\n-0.785398163\n0.008726646\n0.785398163\n1.57515965\n",
        "n,angle,note\n0,-45,\n1,0.5,beam low\n2,45,\n3,90.25,\n",
        "n,angle,note\n0,-45,first try\n1,0.5,\n2,45,\n3,90.25,\n",
        "file,angle,note\na.tif,-45,ok\nb.tif,0.5,\nc.tif,45,\nd.tif,90.25,\n",
        "n,angle,note\n0,-45,\n1,0.5,beam low; again\n2,45,a\tb\n3,90.25,\n",
        "n;angle;note\n0;-45;\n1;0,5;\n2;45;\n3;90,25;\n",
        "n\tangle\tstate\n0\t-45\tok\n1\t0.5\tok\n2\t45\tdone\n3\t90.25\tok\n",
        "\ttilt\tdose\n0\t-45\t2\n1\t0.5\t4\n2\t45\t6\n3\t90.25\t8\n",
        "\t-45\n\t0.5\n\t45\n\t90.25\n",
        "n,phi,T (°C)\n0,-45,20\n1,0.5,40\n2,45,60\n3,90.25,80\n",
        "angle,T (deg C),rotation speed\n-45,20,1\n0.5,40,2\n45,60,3\n90.25,80,4\n",
        "n,theta,time\n,mrad,s\n0,-785.398163,1\n1,8.726646,2\n2,785.398163,3\n3,1575.15965,4\n",
        "tilt,drift [mrad]\n-45,0\n0.5,0\n45,0\n90.25,0\n",
        'n,angle,note\n0,-45,"beam lost,\n7 s"\n1,0.5,\n2,45,"a\n\nb"\n3,90.25,\n',
        "n angle time\n- deg s\n0 -45 1\n1 0.5 2\n2 45 3\n3 90.25 4\n",
    ],
)
def test_lists_as_people_save_them(tmp_path, content):
    np.testing.assert_allclose(read(tmp_path, content), [-45, 0.5, 45, 90.25], atol=1e-6)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0\n45\nninety\n135\n", "line 3"),
        ("0\n45\n90\n", "3 angles for 4 views"),
        ("0,0\n1,45\n2,90\n3,135\n", "decimal number or an index"),
        ("0,95\n1,111\n2,8\n3,47\n", "decimal number or an index"),
        ("0 7\n45 8\n90 7\n135 9\n", "2 columns"),
        ("0\n0\n0\n0\n", "same angle"),
        ("", "no angles"),
        ("O.0\n30\n60\n90\n120\n", "line 1"),
        ("angle\n#VALUE!\n30\n60\n90\n120\n", "line 2"),
        ("0;x\n1;30\n2;60\n3;90\n4;120\n", "line 1"),
        ("index,time_s\n0,0.0\n1,30.5\n2,61.0\n3,91.5\n", "no column of angles"),
        ("frame\tmonitor\n0\t0.0\n1\t30.5\n2\t61.0\n3\t91.5\n", "no column of angles"),
        ("n,T (°C)\n0,20\n1,50\n2,80\n3,110\n", "no column of angles"),
        ("tilt,phi\n0,0\n1,45\n0,90\n1,135\n", "several columns"),
        ("n,angle,time\n0,,1\n1,,2\n2,,3\n3,,4\n", "no values under 'angle'"),
        ("n,angle,time\n0,0,1\n1,,2\n2,90,3\n3,135,4\n", "line 3"),
        ("exposure [ms]\n0\n30\n60\n90\n", "no column of angles"),
    ],
)
def test_unclear_lists_are_refused(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "content", ["angle,counts\n0,750\n45,99\n90,80\n135,7\n", "t,phi\n0,0\n2,45\n4,90\n6,135\n"]
)
def test_a_comma_between_two_titles_is_no_decimal_comma(tmp_path, content):
    np.testing.assert_allclose(read(tmp_path, content), [0, 45, 90, 135])


@given(
    st.lists(st.floats(-720, 720), max_size=12),
    st.sampled_from(["{:.6f}", "{:.8e}", "{:+14.6f}"]),
    st.sampled_from(".,"),
    st.sampled_from(["\n", "\r\n", "\r", ";", "\t"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
)
def test_any_numbers_survive(tmp_path_factory, more, style, point, separator, encoding):
    angles = [-10.5, 170.0, *more]
    text = separator.join(style.format(angle).replace(".", point) for angle in angles)
    found = read(tmp_path_factory.mktemp("list"), text.encode(encoding), len(angles))
    np.testing.assert_allclose(found, angles, atol=1e-5)
