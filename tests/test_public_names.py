"""What a release offered to Python stays where it was."""

import importlib

import pytest

RELEASED = {
    "boundary": "BoundaryValues",
    "errors": "InputError WosError",
    "execution.local": "LocalExecutor",
    "exporting": "export export_records",
    "geometry.domain": "Domain",
    "grid": "Grid",
    "jobs": "Executor",
    "merge": "merge",
    "problem": "Problem",
    "records": "Layout Tally Columns",
    "reuse": "ReuseOptions reuse solve",
    "run": "run RunResult",
    "solution": "Solution Outline",
    "spec.load": "load_spec SpecFile",
    "spec.models": "Spec DomainSpec GridSpec CacheSpec",
    "storage.cache": "Cache Shard",
    "study": "study",
    "targets": "Targets",
    "walks.starts": "Starts",
}


@pytest.mark.parametrize("module", RELEASED)
def test_a_released_name_can_be_imported(module):
    assert set(RELEASED[module].split()) <= set(dir(importlib.import_module(f"wos_cli.{module}")))
