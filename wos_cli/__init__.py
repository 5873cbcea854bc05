"""Laplace's equation on hard geometry, by Walk on Spheres with reuse between neighbours."""

import sys

from wos_cli.moved import OldNames

__version__ = "0.1.0"

sys.meta_path.append(OldNames())
