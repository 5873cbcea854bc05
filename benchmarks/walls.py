"""python -m benchmarks.walls [MESH ...] [--update-docs]

The cost of walks among insulated and cooled walls, and how it grows with contrast and thinness.
"""

import argparse
import logging
import sys
import time
from pathlib import Path

import numpy as np
import trimesh

import wos_cli as wos
from benchmarks.pages import markdown, processor, with_tables
from wos_cli.problem.prepare import prepare
from wos_cli.spec.load import load_spec

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
WALLS = {
    "insulated": {"hot": 1, "cold": 0, "default": "insulated"},
    "cooled": {"hot": 1, "default": {"convection": 1, "ambient": 0}},
}
HEADINGS = ["Part", "Walls", "Steps a walk", "Steps/s", "Walks/s", "`plain`", "`harmonic`"]
TOLERANCE, PROBES, WALKS = 0.005, 8, 4000


def with_ends(path):
    """Return the part at unit size, and the flat ends of its longest axis that has them."""
    mesh = trimesh.load(path, force="mesh")
    scale = 1 / float(np.linalg.norm(mesh.extents))
    for axis in np.argsort(-mesh.extents):
        heights, slack = mesh.triangles[..., axis], 1e-5 / scale
        if all((np.abs(heights - end) < slack).all(1).any() for end in mesh.bounds[:, axis]):
            break
    name, end = "xyz"[axis], 0.9999 * scale * mesh.extents[axis] / 2
    parts = {
        "hot": {"where": f"{name} < {-end} and n{name} < -0.99"},
        "cold": {"where": f"{name} > {end} and n{name} > 0.99"},
    }
    shift = (-scale * mesh.bounds.mean(0)).tolist()
    return {"domain": {"mesh": str(path), "scale": scale, "translate": shift}, "parts": parts}


def walked(spec, walks):
    """Return the steps and seconds per walk from starts well inside, and those starts."""
    walker = prepare(load_spec({**spec, "n": 1})).walker()
    walker.warm_up()
    start = np.random.default_rng(0).choice(np.flatnonzero(walker.starts.radius > 1e-4), walks)
    began = time.process_time()
    steps = walker.walk(start, np.arange(walks)).tally.steps
    return steps / walks, (time.process_time() - began) / walks, walker.starts.centre[start]


def wall_row(path, kind):
    spec = with_ends(path) | {"boundary": WALLS[kind]}
    steps, seconds, starts = walked(spec | {"grid": {"shape": [24] * 3}}, WALKS)
    spec["points"] = starts[:PROBES]
    variance = np.mean(wos.solve(spec, n=256, scheme="plain", workers=1).stderr ** 2) * 256
    began = time.process_time()
    wos.solve(spec, tolerance=TOLERANCE, method="walks", workers=1)
    times = PROBES * variance / TOLERANCE**2 * seconds, time.process_time() - began
    rates = f"{steps:.0f}", f"{steps / seconds / 1e6:.1f} M", f"{1 / seconds:,.0f}"
    return [path.stem, kind, *rates, f"{times[0]:.0f} s, by its variance", f"{times[1]:.0f} s"]


def material_rows():
    spec = {
        "domain": {"box": {"min": [0, 0], "max": [1, 1]}},
        "boundary": {"ymin": 0, "ymax": 1, "default": "insulated"},
        "points": [[0.5, 0.45]],
    }

    def steps(low, high, k):
        region = {"box": {"min": low, "max": high}, "conductivity": k}
        return f"{walked(spec | {'regions': [region]}, 200)[0]:,.0f}"

    factors = [10, 100, 1000, 10_000]
    yield ["Factor", *(f"{factor:,}" for factor in factors)]
    yield [
        "An island so much the better conductor",
        *(steps([0.3] * 2, [0.7] * 2, k) for k in factors),
    ]
    yield ["An island so much the poorer", *(steps([0.3] * 2, [0.7] * 2, 1 / k) for k in factors)]
    yield [
        "A layer so much thinner than the square",
        *(steps([0, 0.5], [1, 0.5 + 1 / k], 10) for k in factors),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("meshes", nargs="*", type=Path)
    parser.add_argument("--update-docs", action="store_true", help="rewrite its tables in docs/")
    options = parser.parse_args()
    logging.getLogger("wos_cli").setLevel(logging.ERROR)
    print(markdown(material_rows()))
    tables, rows = {}, []
    for path in options.meshes:
        for kind in WALLS:
            rows.append(wall_row(path.absolute(), kind))
            print(*rows[-1], sep="; ", file=sys.stderr, flush=True)
    if rows:
        tables["walls"] = f"{markdown([HEADINGS, *rows])}\n\nMeasured on {processor()}."
    print("\n\n".join(tables.values()))
    if options.update_docs:
        PAGE.write_text(with_tables(PAGE.read_text("utf-8"), tables), "utf-8")


if __name__ == "__main__":
    main()
