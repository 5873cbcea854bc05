"""The peaks of a problem's data: small places where it is far from its usual values.

Random points nearly always miss a laser spot or a heating wire, and an error bar from those points
misses it too. So peaks are located beforehand, by bounding each expression over ever smaller pieces
with interval arithmetic. One search serves values, fluxes, ambients and sources.

    formula       An expression's usual values, and how far it may stray from them on a piece
    support       What the search needs of a surface or a volume
    sampled       Samples in place of bounds, for data that has none
    search        The bisection of the pieces on which it may stray
    facet_data    Bounds on pieces of facets
    on_boundary   The peaks of values, fluxes and ambients
    in_volume     The peaks of sources, in boxes

Solvers put samples on the peaks, with weights that keep their estimates unbiased.
"""
