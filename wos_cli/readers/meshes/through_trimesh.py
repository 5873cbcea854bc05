"""Meshes from trimesh: objects passed in from Python, and formats with no reader of our own."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import trimesh
from trimesh.units import unit_conversion

from wos_cli.errors import InputError
from wos_cli.readers.mesh import Mesh, merge_meshes, transformed_mesh, triangle_mesh

_INSTALL = "pip install '.[formats]'"


class _WarningCollector(logging.Handler):
    """A collector of trimesh's logged warnings, its only sign that it skipped part of a file."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.texts: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.texts.append(record.getMessage())


def read(path: Path) -> Mesh:
    collector = _WarningCollector()
    log = logging.getLogger("trimesh")
    log.addHandler(collector)
    try:
        # By default, trimesh would silently leave out a broken part of a COLLADA file.
        scene = trimesh.load(path, force="scene", process=False, ignore_broken=False)
    except ImportError as error:
        raise InputError(
            f"this format needs another package ({error}). In the checkout run: {_INSTALL}"
        ) from None
    except (OSError, MemoryError):
        raise
    except Exception as error:  # each of its readers fails in its own way
        raise InputError(
            f"trimesh cannot read it ({type(error).__name__}: {str(error)[:200]}). Export it "
            "again, or as STL or OBJ."
        ) from None
    finally:
        log.removeHandler(collector)
    mesh = from_trimesh(scene)
    mesh.notes += [f"CHECK the shape, since trimesh said: {t[:200]}" for t in collector.texts[:3]]
    return mesh


def from_trimesh(given: Any) -> Mesh:
    """Convert a `Trimesh`, or a `Scene` with each of its objects as a named group."""
    mesh = _merged(given) if isinstance(given, trimesh.Scene) else _triangles(given)
    with suppress(KeyError, ValueError):  # a unit that trimesh does not know
        mesh.declared_metres = unit_conversion(given.units, "m") if given.units else None
    return mesh


def _merged(scene: trimesh.Scene) -> Mesh:
    parts = []
    for node in scene.graph.nodes_geometry:
        matrix, name = scene.graph[node]
        if isinstance(scene.geometry[name], trimesh.Trimesh):
            part = transformed_mesh(_triangles(scene.geometry[name]), matrix[:3].T)
            parts.append((str(name), part))
    return merge_meshes(parts, ())


def _triangles(given: Any) -> Mesh:
    vertices, faces = np.array(given.vertices, np.float64), np.array(given.faces, np.int64)
    if vertices.shape[1:] == (2,):
        vertices = np.pad(vertices, [(0, 0), (0, 1)])
    mesh = triangle_mesh(vertices.reshape(-1, 3), faces.reshape(-1, 3))
    visual = given.visual
    if visual.kind in ("vertex", "face"):
        by_vertex = visual.kind == "vertex"
        rgba = visual.vertex_colors[mesh.corners] if by_vertex else visual.face_colors.repeat(3, 0)
        mesh.colours = (np.asarray(rgba)[:, :3] / 255).astype(np.float32)
        mesh.uv = np.zeros((len(mesh.corners), 2), np.float32)
    return mesh
