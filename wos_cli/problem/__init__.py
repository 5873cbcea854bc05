"""A spec made concrete: its bodies, parts, conditions and targets."""

from wos_cli.problem.definition import Problem

__all__ = ["Problem"]
