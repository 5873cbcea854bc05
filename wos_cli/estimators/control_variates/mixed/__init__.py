"""The parts of `all_conditions`: the fit for mixed boundary conditions, sources and materials.

mixed_fit             one round of the fit; start here
soft_charges          the fitted function, its charges and its polynomials
edge_singularities    its singular functions, which `edge_candidates` proposes
edge_clearance        the test that keeps those outside the domain
surface_rows          the collocation rows on surfaces, one for each of the `surface_tiles`
packed_rows           the layout in which the functions take rows
cholesky              the normal equations at this size, and the pruning of singularities
"""
