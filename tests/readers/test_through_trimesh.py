"""Formats that have no reader here."""

import numpy as np
import pytest
import trimesh

from wos_cli.errors import InputError
from wos_cli.readers import read_solid

# A tetrahedron, placed twice: once moved, and once mirrored and stretched.
COLLADA = """<?xml version="1.0"?>
<COLLADA xmlns="http://www.collada.org/2005/11/COLLADASchema" version="1.4.1">
<library_geometries><geometry id="tip"><mesh>
<source id="p"><float_array id="a" count="12">0 0 0 1 0 0 0 1 0 0 0 1</float_array>
<technique_common><accessor source="#a" count="4" stride="3"><param name="X" type="float"/>
<param name="Y" type="float"/><param name="Z" type="float"/></accessor></technique_common></source>
<vertices id="v"><input semantic="POSITION" source="#p"/></vertices>
<triangles count="4"><input semantic="VERTEX" source="#v" offset="0"/>
<p>0 2 1 0 1 3 0 3 2 1 2 3</p></triangles></mesh></geometry></library_geometries>
<library_visual_scenes><visual_scene id="s">
<node id="one"><translate>5 0 0</translate><instance_geometry url="#tip"/></node>
<node id="two"><scale>-2 1 1</scale><instance_geometry url="#tip"/></node>
</visual_scene></library_visual_scenes><scene><instance_visual_scene url="#s"/></scene></COLLADA>
"""


def test_collada_is_read_with_its_transforms(tmp_path):
    (tmp_path / "part.DAE").write_text(COLLADA)
    facets = read_solid(tmp_path / "part.DAE").facets
    assert np.linalg.det(facets).sum() / 6 == pytest.approx(3 / 6)
    assert (facets[..., 0].min(), facets[..., 0].max()) == (-2, 6)


@pytest.mark.parametrize(
    "text", [COLLADA[:600], COLLADA.replace('url="#tip"', 'url="#lost"', 1), "not a mesh"]
)
def test_a_damaged_file_is_refused_and_not_read_in_part(tmp_path, text):
    (tmp_path / "part.dae").write_text(text)
    with pytest.raises(InputError, match=r"part\.dae: trimesh cannot read it"):
        read_solid(tmp_path / "part.dae")


def test_a_missing_package_is_named(tmp_path, monkeypatch):
    def load(*_, **__):
        raise ImportError("No module named 'collada'")

    monkeypatch.setattr(trimesh, "load", load)
    (tmp_path / "part.dae").write_text(COLLADA)
    with pytest.raises(InputError, match=r"collada.*pip install '\.\[formats\]'"):
        read_solid(tmp_path / "part.dae")
