"""A capacitance matrix as a SPICE subcircuit."""

import json
import re
import textwrap
import unicodedata
from typing import TextIO

import numpy as np

from wos_cli.runtime.arrays import Floats

# Names that a SPICE simulator may read as ground, a keyword or a constant.
_RESERVED = {"gnd", "ground", "params", "time", "temper", "hertz", "all", "pi", "e"}


def node_names(conductors: list[str]) -> list[str]:
    """Return node names of letters, digits and _ that are distinct even if case is ignored."""
    taken, nodes = set(_RESERVED), []
    for name in conductors:
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        stem = re.sub(r"\W+", "_", plain)[:48]
        node = stem = stem if stem[:1].isalpha() else "n" + stem
        copies = 1
        while node.lower() in taken:
            copies += 1
            node = f"{stem}_{copies}"
        taken.add(node.lower())
        nodes.append(node)
    return nodes


def write_netlist(
    stream: TextIO,
    conductors: list[str],
    matrix: Floats,
    stderr: Floats,
    unit: str,
    to_ground: tuple[Floats, Floats] | None,
) -> None:
    """Write the subcircuit. `to_ground` holds values and errors, and is None without a ground.

    A capacitor's error is on the line above it, since simulators differ on comments within a line.
    A capacitor whose estimate is not positive is left out.
    """
    nodes = node_names(conductors)
    depth = "" if unit == "F" else " for one metre of depth"
    stream.write(f"* Capacitances from wos, in farads{depth}\n")
    for node, name in zip(nodes, conductors, strict=True):
        if node != name:
            stream.write(f"* {node} is {json.dumps(name)}\n")
    stream.write("\n+ ".join(textwrap.wrap(" ".join([".subckt capacitance", *nodes]), 78)) + "\n")
    for i, row in enumerate(matrix):
        if to_ground:
            value, error = to_ground[0][i], to_ground[1][i]
            stream.write(_capacitor(f"C{i + 1}_0", nodes[i], "0", value, error))
        for j in i + 1 + np.flatnonzero(row[i + 1 :] < 0):
            stream.write(_capacitor(f"C{i + 1}_{j + 1}", nodes[i], nodes[j], -row[j], stderr[i, j]))
    stream.write(".ends capacitance\n")


def _capacitor(name: str, node: str, other: str, value: float, error: float) -> str:
    """Return a capacitor's comment and its line, or only a comment if it is not positive."""
    if value <= 0:
        return f"* {name} is left out: it is 0 within its error of {error:.2e}\n"
    share = f"{100 * error / value:.2g}%" if error < 0.995 * value else "100% or more"
    return f"* {name} +/- {error:.2e} ({share})\n{name} {node} {other} {value:.6e}\n"
