"""glTF and 3MF."""

import base64
import io
import json
import zipfile

import numpy as np
import pytest
import trimesh
from PIL import Image
from scipy.spatial.transform import Rotation
from solids import colour_at, group_sizes, measure, read_text

from wos_cli.errors import InputError

POINTS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]], "<f4")
FACES = np.array([[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]], "<u2")
AREA = 1.5 + np.sqrt(3) / 2


def picture():
    """Red and green above, blue and white below."""
    file = io.BytesIO()
    pixels = np.uint8([[[1, 0, 0], [0, 1, 0]], [[0, 0, 1], [1, 1, 1]]]) * 255
    Image.fromarray(pixels).save(file, "PNG")
    return file.getvalue()


def embedded(data):
    return "data:application/octet-stream;base64," + base64.b64encode(data).decode()


def gltf(primitive=(), **changes):
    """A tetrahedron whose texture coordinates are its x and y."""
    data = POINTS.tobytes() + FACES.tobytes() + np.array([0, 2, 1, 3, 0, 2], "<u2").tobytes()
    attributes = {"POSITION": 0, "TEXCOORD_0": 2}
    document = {
        "asset": {"version": "2.0"},
        "scenes": [{"nodes": [0]}],
        "nodes": [{"mesh": 0}],
        "meshes": [{"primitives": [{"attributes": attributes, "indices": 1, **dict(primitive)}]}],
        "buffers": [{"uri": embedded(data), "byteLength": len(data)}],
        "bufferViews": [
            {"buffer": 0, "byteLength": 48, "byteStride": 12},
            {"buffer": 0, "byteOffset": 48, "byteLength": 36},
        ],
        "accessors": [
            {"bufferView": 0, "componentType": 5126, "count": 4, "type": "VEC3"},
            {"bufferView": 1, "componentType": 5123, "count": 12, "type": "SCALAR"},
            {"bufferView": 0, "componentType": 5126, "count": 4, "type": "VEC2"},
            {
                "bufferView": 1,
                "componentType": 5123,
                "count": 6,
                "type": "SCALAR",
                "byteOffset": 24,
            },
        ],
    }
    return json.dumps(document | changes)


def textured(wrap=10497, uri=None, **transform):
    texture = {"index": 0, "extensions": {"KHR_texture_transform": transform}}
    base = {"baseColorFactor": [1, 1, 0.5, 1], "baseColorTexture": texture}
    return gltf(
        {"material": 0},
        materials=[{"pbrMetallicRoughness": base}],
        textures=[{"source": 0, "sampler": 0}],
        samplers=[{"wrapS": wrap, "wrapT": wrap}],
        images=[{"uri": uri or embedded(picture())}],
    )


@pytest.mark.parametrize("kind", ["glb", "3mf"])
def test_a_scene_from_another_library(tmp_path, kind):
    scene = trimesh.Scene()
    for name, size, x in (("small", 1, 0), ("large", 2, 9)):
        move = trimesh.transformations.euler_matrix(0.1, 0.2, 0.3)
        move[0, 3] = x
        scene.add_geometry(trimesh.creation.box([size] * 3), name, name, transform=move)
    solid = read_text(tmp_path / f"a.{kind}", scene.export(file_type=kind))
    assert group_sizes(solid) == pytest.approx({"small": 6, "large": 24})
    assert solid.facets.max(axis=(0, 1)) == pytest.approx(scene.bounds[1])


def test_gltf_transforms_compose(tmp_path):
    turn = Rotation.from_rotvec([0.3, 0.5, 0.7])
    nodes = [
        {"children": [1], "rotation": turn.as_quat().tolist(), "scale": [1, -2, 3], "name": "arm"},
        {"mesh": 0, "translation": [1e6 + 0.1, 0, 0]},
        {"mesh": 0, "name": "in no scene"},
    ]
    solid = read_text(tmp_path / "a.gltf", gltf(nodes=nodes))
    expected = turn.apply((POINTS + np.array([1e6 + 0.1, 0, 0])) * [1, -2, 3])
    found = np.unique(solid.facets.reshape(-1, 3), axis=0)
    np.testing.assert_allclose(found, np.unique(expected, axis=0), rtol=1e-14)
    assert measure(solid) == pytest.approx(1)
    assert solid.group_names == ("arm",) and not solid.notes


def test_gltf_strips_and_morph_targets(tmp_path):
    text = gltf(
        {"indices": 3, "mode": 5, "targets": [{"POSITION": 0}]}, nodes=[{"mesh": 0, "weights": [1]}]
    )
    solid = read_text(tmp_path / "a.gltf", text)
    assert measure(solid) == pytest.approx(8 / 6) and not solid.notes


@pytest.mark.parametrize(
    ("options", "colour"),
    [
        ({}, [1, 0, 0]),
        ({"offset": [0, 0.5]}, [0, 0, 0.5]),
        ({"offset": [1, 0]}, [1, 0, 0]),
        ({"offset": [1, 0], "wrap": 33071}, [0, 1, 0]),
        ({"offset": [0, 1], "wrap": 33648}, [0, 0, 0.5]),
        ({"offset": [0, 0.5], "wrap": 33648}, [0, 0, 0.5]),
        ({"scale": [3, 1]}, [0, 1, 0]),
        ({"rotation": np.pi / 2}, [0, 0, 0.5]),
        ({"uri": "gone.png"}, [np.nan] * 3),
    ],
)
def test_gltf_textures(tmp_path, options, colour):
    solid = read_text(tmp_path / "a.gltf", textured(**options))
    np.testing.assert_allclose(colour_at(solid, [0.25, 0.25, 0]), colour, atol=1e-5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"extensionsRequired": ["KHR_draco_mesh_compression"]}, "draco"),
        ({"buffers": [{"uri": "gone.bin"}]}, "gone.bin"),
        ({"buffers": [{"uri": embedded(bytes(60))}]}, "cut short"),
        ({"nodes": [{"mesh": 0, "children": [0]}]}, "twice"),
        ({"nodes": [{"mesh": 0, "skin": 0}]}, "skinned"),
    ],
)
def test_gltf_that_cannot_be_read_faithfully(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a.gltf", gltf(**changes))


def package(first_triangle="", part="", **members):
    vertices = "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>' for x, y, z in POINTS)
    triangles = "".join(
        f'<triangle v1="{a}" v2="{b}" v3="{c}" {first_triangle if k == 0 else ""}/>'
        for k, (a, b, c) in enumerate(FACES)
    )
    members |= {
        "_rels/.rels": '<Relationships><Relationship Target="/3D/Main.model" Type="/3dmodel"/>'
        "</Relationships>",
        "3D/main.model": """<model
            xmlns:p="http://schemas.microsoft.com/3dmanufacturing/production/2015/06"><resources>
            <object id="1" name="copy"><components><component objectid="1" p:path="/3D/part.model"
              transform="0 2 0 2 0 0 0 0 2 0 0 0"/></components></object></resources>
            <build><item objectid="1" transform="1 0 0 0 1 0 0 0 1 5 0 0"/>
            <item objectid="1" p:path="/3D/part.model"/></build></model>""",
        "3D/part.model": f"""<model {part}><resources>
            <basematerials id="2"><base displaycolor="#336699FF"/></basematerials>
            <colorgroup id="3"><color color="#FF0000"/><color color="#0000FF"/></colorgroup>
            <texture2d id="4" path="/t.png"/>
            <texture2dgroup id="5" texid="4"><tex2coord u="0.75" v="0.75"/></texture2dgroup>
            <object id="1" pid="2" pindex="0"><mesh><vertices>{vertices}</vertices>
            <triangles>{triangles}</triangles></mesh></object></resources></model>""",
        "t.png": picture(),
    }
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


@pytest.mark.parametrize(
    ("properties", "colour"),
    [
        ("", [0.2, 0.4, 0.6]),
        ('pid="3" p1="0" p2="0" p3="1"', [0.75, 0, 0.25]),
        ('pid="5" p1="0"', [0, 1, 0]),
    ],
)
def test_3mf_components_and_colours(tmp_path, properties, colour):
    solid = read_text(tmp_path / "a.3mf", package(properties))
    assert group_sizes(solid) == pytest.approx({"copy": 4 * AREA, "": AREA})
    assert colour_at(solid, [0.25, 0.5, 0]) == pytest.approx(colour)
    assert colour_at(solid, [6, 0.5, 0]) == pytest.approx(colour)
    assert not solid.notes


@pytest.mark.parametrize("extension", ["slice/2015/07", "securecontent/2019/04", "unheard/of"])
def test_3mf_extensions_are_known_by_namespace_and_matter_if_required(tmp_path, extension):
    schemas = "http://schemas.microsoft.com/3dmanufacturing"
    declared = f'xmlns:p="{schemas}/{extension}" xmlns:q="{schemas}/material/2015/02"'
    optional = package(part=f'{declared} requiredextensions="q" recommendedextensions="p"')
    assert len(read_text(tmp_path / "a.3mf", optional).facets) == 8
    with pytest.raises(InputError, match=f"requires.*{extension}"):
        read_text(tmp_path / "a.3mf", package(part=f'{declared} requiredextensions="q p"'))


def test_a_slicer_s_negative_volume_is_not_taken_for_solid(tmp_path):
    data = package(**{"Metadata/model_settings.config": '<part subtype="negative_part"/>'})
    with pytest.raises(InputError, match="negative"):
        read_text(tmp_path / "a.3mf", data)
