"""Polyhedral cells, made by cutting the domain with planes.

A cell is known only by its closed surface, which consists of pieces of the boundary, of material
interfaces and of earlier cuts. It may have any shape. `partition.py` holds the cells, and
`splitting.py` cuts them. All points have three coordinates, and a 2D domain lies in z = 0.
"""
