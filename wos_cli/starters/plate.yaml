# Steady temperature in a plate with a hot pin through it.
#
#   wos check plate.yaml
#   wos solve plate.yaml -o plate.png

domain:
  # One shape: box, ball, polygon, julia, or `mesh: part.stl` (STL, OBJ, PLY, GLB, 3MF, DXF, SVG...).
  box: {min: [-1, -1], max: [1, 1]}
  holes:
    - {name: pin, ball: {center: [0.3, 0], radius: 0.2}}

# One expression in x, y and z for the whole boundary, or one for each part: a shape's name, a
# box's face (xmin ... zmax), or a named group in a mesh file.
boundary:
  pin: 350
  xmin: 300 + 10*sin(pi*y)
  default: 300

# Where the solution is wanted. `min` and `max` default to the bounding box; in 3D, an axis of one
# node makes a slice. Or instead: `points: [[0, 0.5], [0.7, 0]]`, or `points: probes.csv`.
grid: {shape: [128, 128]}

# Walks a start. Four times as many halve the error.
n: 64

# tolerance: 0.01     # in place of n: walk until the RMS standard error of `harmonic` is this
# cache: adaptive     # fewer, well-spaced starts: far quicker on a large grid
# seed: 0
# exact: x*y          # a known solution, to report errors against
