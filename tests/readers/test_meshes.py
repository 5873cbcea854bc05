"""STL, OBJ, PLY and OFF, and what all formats share."""

import struct
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from solids import colour_at, group_sizes, measure, read_text, sizes

from wos_cli.errors import InputError
from wos_cli.readers import read_solid

CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T
QUADS = [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
MIXED = [*QUADS[:5], [1, 5, 7], [1, 7, 3]]
TRIANGLES = [face for a, b, c, d in QUADS for face in ([a, b, c], [a, c, d])]
FORMATS = {
    "a.STL": {"file_type": "stl"},
    "b.stl": {"file_type": "stl_ascii"},
    "c.Obj": {"file_type": "obj"},
    "d.ply": {"file_type": "ply"},
    "e.PLY": {"file_type": "ply", "encoding": "ascii"},
    "f.off": {"file_type": "off"},
    "g.GLB": {"file_type": "glb"},
    "h.3MF": {"file_type": "3mf"},
}
TEXT = ["b.stl", "c.Obj", "e.PLY", "f.off"]


def lines(prefix, rows, shift=0):
    return "".join(f"{prefix}{' '.join(str(x + shift) for x in row)}\n" for row in rows)


CUBE = lines("v ", CORNERS) + lines("f ", QUADS, 1)


def exported(name, mesh=None):
    data = (mesh or trimesh.creation.box([1, 2, 3])).export(**FORMATS[name])
    return data.encode() if isinstance(data, str) else data


def stl_solid(name, triangles):
    loops = [lines("vertex ", corners) for corners in triangles]
    body = "".join(f"facet normal 0 0 0\nouter loop\n{v}endloop\nendfacet\n" for v in loops)
    return f"solid {name}\n{body}endsolid {name}\n"


@pytest.mark.parametrize("name", FORMATS)
def test_what_another_library_writes(tmp_path, name):
    torus = trimesh.creation.torus(2, 0.5, 12, 8).apply_translation([1, 2, 3])
    solid = read_text(tmp_path / name, exported(name, torus))
    assert measure(solid) == pytest.approx(torus.volume, rel=1e-6)
    assert solid.facets.min(axis=(0, 1)) == pytest.approx(torus.bounds[0])
    assert solid.paint is None and not solid.notes


@pytest.mark.parametrize("name", TEXT)
@pytest.mark.parametrize(
    ("encoding", "end"),
    [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\r"), ("ascii", " \n\n\t ")],
)
def test_text_as_editors_save_it(tmp_path, name, encoding, end):
    text = exported(name).decode().replace("\n", end)
    assert measure(read_text(tmp_path / name, text.encode(encoding))) == pytest.approx(6)


@pytest.mark.parametrize("name", [name for name in FORMATS if name != "c.Obj"])
def test_a_file_cut_anywhere_is_refused(tmp_path, name):
    data = exported(name)
    for length in range(0, len(data) - 30, len(data) // 40):
        with pytest.raises(InputError, match=name):
            read_text(tmp_path / name, data[:length])


@pytest.mark.filterwarnings("error")
@settings(derandomize=True, deadline=None, max_examples=250)
@given(st.sampled_from(list(FORMATS)), st.floats(0, 1), st.binary(max_size=3), st.integers(0, 3))
def test_damage_never_crashes(tmp_path_factory, name, where, inserted, removed):
    data = exported(name)
    at = int(where * len(data))
    with suppress(InputError):
        path = tmp_path_factory.getbasetemp() / name
        solid = read_text(path, data[:at] + inserted + data[at + removed :])
        assert np.isfinite(solid.facets).all()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.stl", "solid a\nendsolid a", "no faces"),
        ("a.obj", lines("v ", CORNERS), "points but no faces"),
        ("a.obj", CUBE.replace("v 1 1 1", "v 1 nan 1"), "vertex 8 .* not finite"),
        ("a.obj", CUBE.replace("v 1 1 1", "v 1 1e300 1"), "vertex 8 .* beyond"),
        ("a.obj", CUBE.replace("v 1 1 1", "v 1,0 1 1"), "line 8: '1,0' .* decimal points"),
        ("a.obj", CUBE.replace("v 1 1 1", "v 1 1"), "line 8: a vertex needs three"),
        ("a.obj", CUBE.replace("v 1 1 1", "v1 1 1"), "line 8"),
        ("a.obj", CUBE + "f 1 2", "line 15: .*too few"),
        ("a.obj", CUBE + "f 0 1 2", "line 15: .*missing vertex"),
        ("a.obj", CUBE + "f 1 2 -9", "line 15: .*missing vertex"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 0 0 1\nf 1 2 3", "flat in y"),
        ("a.obj", "v 0 0 0\nv 2 2 0\nv 2 0 0\nv 0 1 0\nf 1 2 3 4", "crosses itself"),
        ("a.stl", stl_solid("a", [[[0, 0, 0], [1, 0], [0, 1, 0]]]), "line 5"),
        ("a.iges", "ISO", r"\.stl, \.obj"),
    ],
)
def test_mistakes_are_named(tmp_path, name, text, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_text(tmp_path / name, text)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.obj: there is no such file"):
        read_solid(tmp_path / "absent.obj")


@pytest.mark.parametrize(("size", "offset"), [(np.pi * 1e-9, 0), (np.pi, 1e7 / 3)])
def test_every_digit_is_kept(tmp_path, size, offset):
    points = size * CORNERS + offset
    header = "ply\nformat ascii 1.0\nelement vertex 8\n" + "".join(
        f"property float {axis}\n" for axis in "xyz"
    )
    header += "element face 6\nproperty list uchar int vertex_index\nend_header\n"
    for name, text in {
        "a.obj": lines("v ", points) + lines("f ", QUADS, 1),
        "a.off": "OFF 8 6 0\n" + lines("", points) + lines("4 ", QUADS),
        "a.ply": header + lines("", points) + lines("4 ", QUADS),
        "a.stl": stl_solid("", points[TRIANGLES]),
    }.items():
        assert set(read_text(tmp_path / name, text).facets.ravel()) == {offset, size + offset}


def test_obj_statements_in_all_their_forms(tmp_path):
    text = "# from C:\\parts\\\n" + lines("v\t", CORNERS[:4]) + "o part\nf -4 -3 -1 -2 # low\n"
    text += lines("v ", CORNERS[4:]) + "vt 0 0\nvn 0 0 1\ng hot side\nf 5/1 7/1 \\\n 8/1 6/1\n"
    text += "g Wärme#1\nf 1//1 5//1 6//1 2//1\ng default\nf 3/1/1 4 8/1 7//1\n"
    text += "g unused\ng hot side\nf 1 3 7 5\no lid\nf 2 6 8 4"
    solid = read_text(tmp_path / "a.obj", text.encode("cp1252"))
    assert measure(solid) == pytest.approx(1)
    assert group_sizes(solid) == pytest.approx({"part": 2, "hot side": 2, "Wärme#1": 1, "lid": 1})


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.sampled_from([0.2, 0.5, 1]), min_size=4, max_size=12), st.integers(0, 99))
def test_a_prism_with_concave_ends(tmp_path_factory, radii, seed):
    n = len(radii)
    z = radii * np.exp(2j * np.pi * np.arange(n) / n)
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
    points = np.array([[w.real, w.imag, height] for height in (0, 1) for w in z]) @ turn
    walls = [[k, (k + 1) % n, (k + 1) % n + n, k + n] for k in range(n)]
    text = lines("v ", points) + lines("f ", [range(n)[::-1], range(n, 2 * n), *walls], 1)
    solid = read_text(tmp_path_factory.getbasetemp() / "prism.obj", text)
    area = (z.conj() * np.roll(z, -1)).imag.sum() / 2
    assert measure(solid) == pytest.approx(area)
    assert sizes(solid).sum() == pytest.approx(2 * area + np.abs(z - np.roll(z, 1)).sum())


def test_stl_solids_are_groups(tmp_path):
    triangles = CORNERS[TRIANGLES]
    text = stl_solid("Solid vertex", triangles[:2]) + stl_solid("wall", triangles[2:]).upper()
    solid = read_text(tmp_path / "a.stl", text)
    assert group_sizes(solid) == pytest.approx({"Solid vertex": 1, "WALL": 5})


@pytest.mark.parametrize(
    ("header", "word", "colour"),
    [
        (b"solid in name only", 0x8000 | 31, [0, 0, 1]),
        (b"COLOR=\0\xff\0\xff", 31, [1, 0, 0]),
        (b"COLOR=\0\xff\0\xff", 0x8000, [0, 1, 0]),
    ],
)
def test_binary_stl_colours(tmp_path, header, word, colour):
    body = b"".join(struct.pack("<12fH", 0, 0, 0, *t.ravel(), word) for t in CORNERS[TRIANGLES])
    solid = read_text(tmp_path / "a.stl", header.ljust(80) + struct.pack("<I", 12) + body)
    assert colour_at(solid, [0, 0.3, 0.4]) == pytest.approx(colour)


def binary_stl(words, extras, tail=b""):
    rows = zip(CORNERS[TRIANGLES], words, extras, strict=True)
    body = b"".join(struct.pack("<12fH", 0, 0, 0, *t.ravel(), word) + x for t, word, x in rows)
    return b"solid".ljust(80) + struct.pack("<I", 12) + body + tail


@pytest.mark.parametrize("tail", [b"", b"\r\n", bytes(700)])
@pytest.mark.parametrize("filler", [b"\0", b"\xc8"])
@pytest.mark.parametrize("counts", [[2] * 12, [50] * 12, [0, 3] + [0] * 10, range(0, 120, 10)])
def test_binary_stl_with_attribute_bytes(tmp_path, counts, filler, tail):
    data = binary_stl(counts, [filler * count for count in counts], tail)
    solid = read_text(tmp_path / "a.stl", data)
    np.testing.assert_array_equal(solid.facets, CORNERS[TRIANGLES])
    assert solid.paint is None and "attribute" in solid.notes[0]


def test_binary_stl_with_padding_that_it_does_not_declare(tmp_path):
    solid = read_text(tmp_path / "a.stl", binary_stl([0] * 12, [b"\0\0"] * 12))
    np.testing.assert_array_equal(solid.facets, CORNERS[TRIANGLES])


@pytest.mark.parametrize("tail", [b"", b"endsolid abc", bytes(24), bytes(12 * 31), bytes(500_000)])
@pytest.mark.parametrize("word", [2, 31, 0x8000 | 31])
def test_an_stl_s_colours_are_not_taken_for_counts_of_bytes(tmp_path, word, tail):
    solid = read_text(tmp_path / "a.stl", binary_stl([word] * 12, [b""] * 12, tail))
    np.testing.assert_array_equal(solid.facets, CORNERS[TRIANGLES])
    assert not solid.notes


@pytest.mark.parametrize("lost", [10, 70])
def test_a_cut_stl_with_attribute_bytes(tmp_path, lost):
    with pytest.raises(InputError, match="attribute bytes"):
        read_text(tmp_path / "a.stl", binary_stl([8] * 12, [b"12345678"] * 12)[:-lost])


@pytest.mark.parametrize(("order", "word"), [("<", "little"), (">", "big")])
def test_binary_ply_with_mixed_faces_and_face_colours(tmp_path, order, word):
    header = f"ply\nformat binary_{word}_endian 1.0\nelement vertex 8\n"
    header += "property float64 z\nproperty short id\nproperty double y\nproperty float x\n"
    header += "element face 7\nproperty uchar red\nproperty list ushort uint vertex_indices\n"
    header += "property uchar green\nproperty uchar blue\nend_header\n"
    body = b"".join(struct.pack(f"{order}dhdf", 3 * z, 7, 2 * y, x) for x, y, z in CORNERS)
    for k, face in enumerate(MIXED):
        body += struct.pack(f"{order}BH{len(face)}IBB", 51 * min(k, 5), len(face), *face, 0, 255)
    solid = read_text(tmp_path / "a.ply", header.encode() + body)
    assert solid.facets.max(axis=(0, 1)).tolist() == [1, 2, 3]
    assert colour_at(solid, [1, 0.5, 0.7]) == pytest.approx([0.2, 0, 1])


@pytest.mark.parametrize("name", ["c.Obj", "d.ply", "e.PLY", "g.GLB"])
def test_vertex_colours_follow_repairs_and_mirrors(tmp_path, name):
    faces = [face[::-1] if k % 3 else face for k, face in enumerate(TRIANGLES)]
    cube = trimesh.Trimesh(CORNERS, faces, vertex_colors=255 * CORNERS, process=False)
    solid = read_text(tmp_path / name, exported(name, cube), scale=[-2, 1, 1], translate=[2, 0, 5])
    assert measure(solid) == pytest.approx(2)
    assert colour_at(solid, [0.5, 0.2, 6]) == pytest.approx([0.75, 0.2, 1])


def test_off_colours(tmp_path):
    faces = "".join(lines("4 ", [face]).strip() + " 255 51 0\n" for face in QUADS[:5])
    text = "OFF\n# cube\n8 6 0\n" + lines("", CORNERS) + faces + lines("4 ", QUADS[5:])
    solid = read_text(tmp_path / "a.off", text)
    assert colour_at(solid, [0, 0.3, 0.4]) == pytest.approx([1, 0.2, 0])
    assert np.isnan(colour_at(solid, [0.3, 0.4, 1])).all()
    text = "COFF 8 6 0\n" + lines("", np.c_[CORNERS, CORNERS, [1] * 8]) + lines("4 ", QUADS)
    assert colour_at(read_text(tmp_path / "a.off", text), [0, 0.3, 0.4]) == pytest.approx(
        [0, 0.3, 0.4]
    )


def test_obj_materials_and_textures(tmp_path):
    Image.fromarray(np.uint8([[[255, 0, 0]], [[0, 0, 255]]])).save(tmp_path / "red top.png")
    (tmp_path / "My Lib.mtl").write_text(
        "newmtl plain\nKd 0.1 0.2 0.3\nnewmtl lost\nKd 1 1 1\nmap_Kd gone.png\n"
        "newmtl mapped\nKd 0.8 0.8 0.8\nmap_Kd -clamp on -s 1 1 1 C:\\art\\Red Top.PNG\n"
    )
    text = "mtllib My Lib.mtl\nvt 0 0\nvt 0 1\nvt 1 1\nvt 1 0\n" + lines("v ", CORNERS)
    text += "usemtl mapped\nf 1/1 2/2 4/3 3/4\nusemtl lost\nf 5/1 7/2 8/3 6/4\nusemtl plain\n"
    solid = read_text(tmp_path / "a.obj", text + lines("f ", QUADS[2:], 1))
    assert colour_at(solid, [0, 0.5, 0.99]) == pytest.approx([1, 0, 0], abs=1e-6)
    assert colour_at(solid, [0, 0.5, 0.375]) == pytest.approx([0.25, 0, 0.75], abs=1e-6)
    assert colour_at(solid, [0.5, 0.2, 0]) == pytest.approx([0.1, 0.2, 0.3])
    assert np.isnan(colour_at(solid, [1, 0.5, 0.2])).all()
    assert "gone.png" in solid.notes[0]


def test_a_ply_texture_present_and_missing(tmp_path):
    text = "ply\nformat ascii 1.0\ncomment TextureFile t.png\nelement vertex 8\n"
    text += "".join(f"property float {name}\n" for name in "xyz")
    text += "element face 6\nproperty list uchar int vertex_indices\n"
    text += "property list uchar float texcoord\nend_header\n" + lines("", CORNERS)
    text += lines("4 ", [[*face, 8, 0, 0, 0, 1, 1, 1, 1, 0] for face in QUADS])
    assert np.isnan(read_text(tmp_path / "a.ply", text).paint.colours).all()
    Image.fromarray(np.uint8([[[255, 0, 0]], [[0, 0, 255]]])).save(tmp_path / "t.png")
    assert colour_at(read_solid(tmp_path / "a.ply"), [0, 0.4, 0.75]) == pytest.approx([1, 0, 0])


def test_a_thin_film_is_not_flat(tmp_path):
    text = lines("v ", CORNERS * [1, 1, 5e-7]) + lines("f ", QUADS, 1)
    assert measure(read_text(tmp_path / "a.obj", text)) / 5e-7 == pytest.approx(1)


@pytest.mark.parametrize(
    "placement", [{"scale": 0}, {"scale": [1, 2]}, {"translate": [1, 2]}, {"translate": [1e20] * 3}]
)
def test_senseless_placements_are_refused(tmp_path, placement):
    with pytest.raises(InputError, match=next(iter(placement))):
        read_text(tmp_path / "a.obj", CUBE, **placement)


def test_parsing_a_mesh_loads_no_slow_library():
    code = "import sys; from wos_cli.readers.meshes import obj, off, ply, stl; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"trimesh", "shapely", "scipy", "ezdxf", "PIL"} & set(loaded)
