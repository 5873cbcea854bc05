"""Estimates of ∇u on the boundary and on interfaces, by extrapolation from just beside them.

rays               A ray from each target, and how far along it u is smooth
windows            The test of a surface's shape and data that sets that length
extrapolation      Walks from three depths on each ray, and the parabola through their results
local_source       What the parabola misses of a film or a wire; `near_samples` samples it
wall_conditions    The normal derivative on a wall, from its condition
singularities      The search near a point for places where |∇u| is unbounded
wedges             The test of whether a point is such a place
"""
