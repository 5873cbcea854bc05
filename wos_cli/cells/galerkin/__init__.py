"""The discontinuous Galerkin equations on a partition, and their solution.

`discretisation.py` holds the integrals over faces and cells, `system.py` states the equations and
their residuals, and `cholesky.py` factors them.
"""
