# A charged ball above a grounded plate, in open space with an applied field.
#
#   wos solve open-space.yaml --gradient -o open-space.png

unit: mm
domain:
  outside:                 # all of space, less these shapes
    - {name: ball, ball: {center: [0, 0, 3], radius: 1}}
    - {name: plate, box: {min: [-3, -3, 0], max: [3, 3, 0]}}   # flat in z: a sheet
boundary:
  ball: 100                # volts
  plate: 0
  infinity: -10*z          # far away, a field of 10 V/mm upward; leave it out for none
grid: {shape: [160, 1, 128]}   # the slice y = 0, over the shapes and a margin
n: 8
