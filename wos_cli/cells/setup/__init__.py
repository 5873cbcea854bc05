"""A `Model` compiled for the cells: its closed surfaces, its first cells, and its equation."""
