"""∇u on the boundary, where no walk can start: from points just inside, by extrapolation."""
