"""Totals as people read them."""

import csv
import json

import numpy as np
import pytest
from shapes_and_checks import CUBE, SQUARE, flux, text_of

from wos_cli.totals.results import Capacitance


def chain_of(names):
    """Each conductor couples most strongly to the one after it, and the last to the one before."""
    coupling = np.diag(1.0 + np.arange(len(names) - 1), 1)
    matrix = 1e-15 * (100 * np.eye(len(names)) - coupling - coupling.T)
    about = {"unit": "F", "rtol": 0.01, "walks": 1, "converged": True, "grounded": True}
    return Capacitance(conductors=names, matrix=matrix, stderr=0 * matrix + 1e-16, **about)


def test_a_large_matrix_is_shown_by_its_strongest_couplings():
    headings, *rows = chain_of([f"n{number}" for number in range(50)]).table()
    assert headings[1] == "Diagonal (fF)"
    assert rows[2] == ["n2", "100.00 ± 0.10", "n3", "-3.00 ± 0.10", "95.00 ± 0.71"]
    assert len(rows) == 41 and rows[-1][0] == "and 10 more"


def test_names_stay_text_in_a_notebook():
    page = chain_of(["<script>", "a&b"])._repr_html_()
    assert "<script>" not in page and "&lt;script&gt;" in page and "a&amp;b" in page


@pytest.mark.parametrize(
    ("domain", "keys", "headings"),
    [
        (CUBE, {"unit": "mm"}, ["Flow in (W)", "Area (mm²)", "Mean of u (°C or K)"]),
        (SQUARE, {}, ["Flow in (W/m)", "Length (m)", "Mean of u (°C or K)"]),
        (CUBE, {"permittivity": 2}, ["Charge (C)", "Area (m²)", "Mean of u (V)"]),
        (
            SQUARE,
            {"unit": "um", "permittivity": 2},
            ["Charge (C/m)", "Length (um)", "Mean of u (V)"],
        ),
    ],
)
def test_a_table_of_flows_gives_its_units(domain, keys, headings):
    boundary = {"xmin": 1, "xmax": 0, "default": "insulated"}
    result = flux({"domain": domain, "boundary": boundary, **keys}, 0.1, "cells")
    assert result.table()[0][1:] == headings
    units = [heading[:-1].partition("(")[2] for heading in headings]
    saved, row = (
        json.loads(text_of(result)),
        next(csv.DictReader(text_of(result, "csv").splitlines())),
    )
    for figures in (saved, row):
        assert [figures[key] for key in ("unit", "area_unit", "mean_unit")] == units
