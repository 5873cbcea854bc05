"""Point files give the points that were written, or a refusal with the line."""

import csv
import io

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from wos_cli.errors import InputError
from wos_cli.spec.point_files.reader import read_points

POINTS = [[0.25, 0.5], [-0.5, 0.125]]
QUICK = settings(
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=200,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


@pytest.fixture
def read(tmp_path):
    def read(text, dimension=2, encoding="utf-8"):
        (tmp_path / "p.csv").write_bytes(text.encode(encoding))
        return read_points(tmp_path / "p.csv", dimension).tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0.25,0.5\n-0.5,0.125",
        "0.25 0.5\n-0.5\t0.125\n",
        "0.25\t\t0.5\r\n  -0.5   0.125  \r\n",
        "0.25, 0.5,\n-0.5, 0.125,\n,,\n",
        "0,25 0,5\n-0,5 0,125\n",
        '"0,25","0,5"\n"-0,5","0,125"\n',
        "2.5D-1 5.0d-01\n−0.5 +.125\n",
        "0.25 0.5 0\n-0.5 0.125 -0.0\n",
        "\ufeffProbe points\nX;Y\n0,25;0,5\n\n-0,5;0,125\n",
        "sep=;\nx;y\n0.25;0.5\n-0.5;0.125\n",
        "Probe points\n0.25 0.5\n-0.5 0.125\n",
        "Run 3\n0.25 0.5\n-0.5 0.125\n",
        "Probe points, run 3\n2024-01-05\n0.25,0.5\n-0.5,0.125\n",
        "Created,2024,1\nx,y\n0.25,0.5\n-0.5,0.125\n",
        "2\n0.25 0.5\n-0.5 0.125\n",
        "name,y,x\na,0.5,0.25\nb,0.125,-0.5\n",
        "a,0.25,0.5\nprobe #2,-0.5,0.125\n",
        "probe a\t0.25\t0.5\nb\t-0.5\t0.125\n",
        ",x,y\n0,0.25,0.5\n1,-0.5,0.125\n",
        "\tx\ty\n0\t0.25\t0.5\n1\t-0.5\t0.125\n",
        "id\tnote\tx\ty\n1\t\t0.25\t0.5\n2\tnear the wall\t-0.5\t0.125\n",
        'note,x,y\n"a, ""b""\nc",0.25,0.5\n5" pipe,-0.5,0.125\n',
        "x,y,note\n0.25,0.5\n-0.5,0.125,last\n",
        "# y x\n0.5 0.25\n0.125 -0.5\n",
        "# columns: id y x\n# made today\n1,0.5,0.25\n2,0.125,-0.5\n",
        "# x and y\n0.25 0.5 0\n-0.5 0.125 0\n",
        "% Y (mm)  X (mm)  T (K)\n0.5 0.25 3\n0.125 -0.5 4\n",
        "Y [m],X [m],velocity_x\nm,m,m\n0.5,0.25,3\n0.125,-0.5,4\n",
        '"T","Points:0","Points:1","Points:2"\n3,0.25,0.5,0\n4,-0.5,0.125,0\n',
        "x,y\n0.25,0.5 # first, of two\n# 9,9\nx,y\n-0.5,0.125\n",
        "x1,y1\n0.25,0.5\n-0.5,0.125\n",
    ],
)
def test_files_as_people_save_them(read, text):
    assert read(text) == POINTS


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "units",
    ["- mm mm -", "– mm mm K", "[-] [m] [m] [W/m2]", "-- (in) (in) mm", "— m m 1", "- - - -",
     "[-] [-] [-] [Pa]", "− - - K"],
)  # fmt: skip
def test_a_row_of_units_may_hold_dashes(read, units, delimiter):
    text = f"id x y T\n{units}\n1 0.25 0.5 3\n2 -0.5 0.125 4\n"
    assert read(text.replace(" ", delimiter)) == POINTS


@pytest.mark.parametrize("row", ["P1,-,-", "1,-,-", "-,0.5,-", "-,mm,in"])
def test_a_point_with_dashes_is_no_row_of_units(read, row):
    with pytest.raises(InputError, match=r"p\.csv:2"):
        read(f"id,x,y\n{row}\n2,0.25,0.5\n")


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "cp1252", "cp850"])
def test_encodings(read, encoding):
    assert read("name,x,y\r\nentrée,0.25,0.5\r\nb,-0.5,0.125\r\n", encoding=encoding) == POINTS


@pytest.mark.parametrize(
    ("text", "dimension", "line", "naming"),
    [
        ("", 2, 1, "no points"),
        ("x,y\n", 2, 1, "no points"),
        ("1,2\n3\n", 2, 2, "1 field"),
        ("1,2\n3,nan\n", 2, 2, "finite"),
        ("1,2\n3,1_0\n", 2, 2, "not a number"),
        ("1,2\n#N/A,#N/A\n3,4\n", 2, 2, "not a number"),
        ("NaN,NaN\n1,2\n", 2, 1, "not a point"),
        ("O.5,2\n1,2\n", 2, 1, "not a point"),
        ("O.5 2\n1 2\n", 2, 1, "not a point"),
        ("0.5\n1 2\n", 2, 1, "not a point"),
        ("1,,3\n1,2,3\n", 3, 1, "not a point"),
        ("1 2\n", 3, 1, "3D"),
        ("x,y,T\n1,2,3\n", 3, 1, "named z"),
        ("x y\n1 2 3\n", 3, 1, "header"),
        ("x,y,z\n1,2,0\n\n1,2,3\n", 2, 4, "2D"),
        ("1,0.5,0.25\n", 2, 1, "header"),
        ("1,0.5,0.25,3\n", 3, 1, "header"),
        ("x,y\n0,5,0\n", 2, 2, "semicolons"),
        ("id,x,y,T\n1,2,3,4\n2,3,4\n", 2, 3, "3 fields"),
        ("x,z\n1,2\n", 2, 1, "header"),
        ("lat lon\n1 2\n", 2, 1, "header"),
        ("height,width\n1,2\n", 2, 1, "header"),
        ("# y x\n1 2 0\n", 2, 1, "header"),
        ("x,y,X\n1,2,3\n", 2, 1, "more than one"),
        ("x (m),y (mm)\n1,2\n", 2, 1, "units"),
        ("0,1\n0.5,0.25\n", 2, 1, "columns"),
        ("1,234\t5\n", 2, 1, "thousands"),
        ("1.234;5\n", 2, 1, "thousands"),
        ("0,5;1\n1.234;2\n", 2, 2, "decimal marks"),
        ('x,y,note\n1,2,"a\n3,4,b\n5,6,"c"\n', 2, 2, "quote"),
        ("name,x,y\na,1,2\nTotal,1,2\n", 2, 3, "summary"),
    ],
)
def test_doubtful_files_are_refused_by_line(read, text, dimension, line, naming):
    with pytest.raises(InputError, match=rf"p\.csv:{line}: .*{naming}"):
        read(text, dimension)


NUMBERS = st.floats(allow_nan=False, allow_infinity=False)
TABLES = st.lists(st.tuples(NUMBERS, NUMBERS, NUMBERS), min_size=1, max_size=4)


@QUICK
@given(
    TABLES,
    st.permutations(["x", "y", "z", "name", "T"]),
    st.sampled_from([",.", ";,", "\t.", "\t,", " .", ",,"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.text('ab ,;"', min_size=1, max_size=4).map("p{}q".format),
)
def test_what_the_csv_module_writes_is_read_back(read, points, names, marks, quoting, label):
    file = io.StringIO()
    writer = csv.DictWriter(file, names, delimiter=marks[0], quoting=quoting)
    writer.writeheader()
    for point in points:
        cells = [f"{value:.17e}".replace(".", marks[1]) for value in point]
        writer.writerow(dict(zip("xyz", cells, strict=True), name=label, T=7))
    assert read(file.getvalue(), 3) == [list(point) for point in points]


@QUICK
@given(
    st.integers(0, 2),
    st.integers(0, 1),
    st.sampled_from(["", "nan", "?", "n/a", "1.2.3", "5mm", "#N/A", "--1", "1e"]),
    st.sampled_from([",", ";", "\t", " "]),
    st.booleans(),
)
def test_a_damaged_cell_never_loses_a_row_in_silence(read, row, column, cell, delimiter, header):
    table = [["0.5", "1.5"], ["2.5", "3.5"], ["4.5", "5.5"]]
    table[row][column] = cell
    with pytest.raises(InputError):
        read("\n".join(map(delimiter.join, [["x", "y"]] * header + table)))


@QUICK
@given(st.lists(st.sampled_from([*'xy01.,;\t "#-\n\n', "x,y\n", "1,2\n"]), max_size=14))
def test_any_text_is_read_or_refused(read, pieces):
    try:
        points = np.array(read("".join(pieces)))
    except InputError as error:
        assert "p.csv:" in str(error)
    else:
        assert points.shape[1] == 2 and np.isfinite(points).all()


@pytest.mark.parametrize(
    "stored",
    [
        np.array(POINTS, ">f4"),
        np.asfortranarray(np.c_[POINTS, [0, 0]]),
        np.array([(y, "a", x) for x, y in POINTS], [("y", "f8"), ("name", "U1"), ("x", "f4")]),
    ],
)
def test_npy(tmp_path, stored):
    np.save(tmp_path / "p.npy", stored)
    points = read_points(tmp_path / "p.npy", 2)
    assert points.tolist() == POINTS and points.dtype == np.float64 and points.flags.c_contiguous


@pytest.mark.parametrize(
    ("stored", "naming"),
    [
        (np.zeros((2, 5)), "shape"),
        (np.zeros((0, 2)), "shape"),
        (np.ones((4, 3)), "2D"),
        (np.array([[0, 0], [0, np.nan]]), "row 1"),
        (np.zeros((3, 2), complex), "real"),
        (np.array([[None, 1]]), "objects"),
    ],
)
def test_bad_npy(tmp_path, stored, naming):
    np.save(tmp_path / "p.npy", stored)
    with pytest.raises(InputError, match=naming):
        read_points(tmp_path / "p.npy", 2)


def test_an_archive_is_named(tmp_path):
    np.savez(tmp_path / "p.npz", POINTS)
    with pytest.raises(InputError, match="archive"):
        read_points(tmp_path / "p.npz", 2)
