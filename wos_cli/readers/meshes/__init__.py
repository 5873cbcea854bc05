"""Surface meshes: one module a format."""
