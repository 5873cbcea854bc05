"""The child process that tessellates a STEP file with Open CASCADE; see readers/isolated.py."""

import json
import os
import sys
from typing import Any

import numpy as np

INSTALL = 'pip install --force-reinstall ".[step]"'


def handle_request(request: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the metadata and arrays for a request, or metadata that says why there are none."""
    try:
        import step_assembly
        import step_cells
        import step_triangles
    except ImportError as error:
        return {"broken": f"The STEP library does not load ({error}). Try: {INSTALL}"}, {}
    try:
        bodies, notes = step_assembly.read_bodies(request["path"], request["millimetres"])
        model = step_cells.divide(bodies)
        metadata, arrays = step_triangles.tessellate(
            model, request["deviation"], request["degrees"]
        )
    except step_assembly.RefusalError as error:
        return {"refusal": str(error)}, {}
    metadata |= {
        "bodies": [{"names": body.names, "faces": body.face_names} for body in bodies],
        "cells": [cell._asdict() for cell in model.cells],
        "origins": model.origins,
        "notes": notes,
    }
    return metadata, arrays


if __name__ == "__main__":
    metadata, arrays = handle_request(json.loads(sys.argv[1]))
    np.savez(sys.argv[2], about=json.dumps(metadata), **arrays)
    os._exit(0)  # unloading Open CASCADE would take a quarter of the whole time
