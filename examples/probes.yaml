# The part of part.yaml at a few points only, each to a small error. No grid is needed.
#
#   wos solve probes.yaml -o readings.csv

domain:
  mesh: meshes/link.obj
boundary: {big_bore: 90, small_bore: 60, default: 20}
points: probes.csv           # rows come back in this order
tolerance: 0.05              # °C, as a root-mean-square standard error
