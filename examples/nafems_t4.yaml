# The NAFEMS benchmark T4: a plate that is held at 100 °C along its foot, insulated on the left, and
# cooled on the other two sides. The temperature at (0.6, 0.2) is 18.2538 °C.
#
#   wos solve nafems_t4.yaml -o nafems_t4.png
#   wos solve nafems_t4.yaml --set 'points=[[0.6, 0.2]]' -o point.csv

domain:
  box: {min: [0, 0], max: [0.6, 1]}
conductivity: 52
boundary:
  ymin: 100
  xmin: insulated
  default: {convection: 750, ambient: 0}
grid: {shape: [97, 161]}
tolerance: 0.005
