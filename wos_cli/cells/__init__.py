"""Cut cells: a Trefftz discontinuous Galerkin method on polyhedra that planes cut from the domain.

`cutting/` makes the cells, `galerkin/` solves on them, `refinement.py` repeats both until the
estimated error is small enough, and `walks/` checks or corrects the result without bias.
docs/cells.md describes the method.
"""
