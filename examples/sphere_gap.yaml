# The peak field in a sphere gap, which decides when it sparks over:
#
#     wos solve sphere_gap.yaml --gradient -o sphere_gap.png
#
# Two spheres of radius r, a gap of r apart, at opposite voltages. The textbook series of image
# charges puts the peak at 1.359 times the mean field, 100 kV / 50 mm: that is 2.718 kV/mm.
unit: mm
domain:
  outside:
    - {name: high, ball: {center: [-75, 0, 0], radius: 50}}
    - {name: low, ball: {center: [75, 0, 0], radius: 50}}
boundary: {high: 50, low: -50}  # kV
surface: true
n: 32
