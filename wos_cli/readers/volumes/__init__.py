"""Finite-element meshes, read by meshio: as domains, and as targets."""

from pathlib import Path

ENDINGS = (
    *(".msh", ".vtu", ".vtk", ".inp", ".bdf", ".nas", ".fem", ".med", ".mesh", ".meshb", ".vol"),
    *(".vol.gz", ".xdmf", ".xmf", ".e", ".exo", ".ex2", ".cgns", ".su2", ".mdpa", ".f3grid"),
    *(".ugrid", ".avs", ".h5m", ".hmf", ".tec", ".post", ".post.gz", ".dato", ".dato.gz", ".ele"),
)
LOOSE_ENDINGS = (".dat", ".xml", ".node")  # a list of points may have these too


def is_volume_mesh(path: Path, endings: tuple[str, ...] = ENDINGS) -> bool:
    return path.name.lower().endswith(endings)
