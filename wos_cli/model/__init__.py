"""The boundary-value problem: geometry, materials, sources and boundary conditions.

Start with `definition`, which holds the `Model`, and `build`, which makes one from a spec.

    Geometry     bodies, regions, interfaces, faces
    Parts        parts (their names), picking (the spec's `parts`), infinity
    Physics      conditions, element_conditions, boundary_values, materials, sources, peaks
    Rounding     precision
    Checks       checks, uniqueness, idle_comparisons, domain_summary

A *body* is one of the spec's shapes. An *element* is a facet of the boundary, or a whole ball. A
*part* is a named set of elements, and a *wall* is a part with a Neumann or Robin condition. A
*channel* is one of several sets of boundary data that are solved from the same walks. d is the
dimension, so facets have the shape (facets, d, d), and in 2D an "area" is a length.
"""
