"""`wos` beside Gmsh with NGSolve, at the same error on one core."""
