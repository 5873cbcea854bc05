# A chip under a cooled lid, on a circuit board, in °C. Copper conducts 1,300 times as well as the board.
#
#   wos solve chip_package.yaml -o chip_package.png
#   wos solve chip_package.yaml --set 'points=[[0, 0, 3]]' -o junction.csv
#   wos flux chip_package.yaml   # how the heat divides between the lid and the board

unit: mm
domain:
  box: {min: [-18, -18, 0], max: [18, 18, 5]}
  holes:                     # the air on each side of the package
    - box: {min: [-19, -19, 1.6], max: [-11, 19, 6]}
    - box: {min: [11, -19, 1.6], max: [19, 19, 6]}
    - box: {min: [-19, -19, 1.6], max: [19, -11, 6]}
    - box: {min: [-19, 11, 1.6], max: [19, 19, 6]}
conductivity: 0.3            # the board, in W/(m K)
regions:                     # where they overlap, the later one wins
  - {name: substrate, box: {min: [-11, -11, 1.6], max: [11, 11, 2.7]}, conductivity: 12}
  - {name: lid, box: {min: [-11, -11, 2.7], max: [11, 11, 5]}, conductivity: 390}
  - {name: filler, box: {min: [-9, -9, 2.7], max: [9, 9, 3.5]}, conductivity: 0.6}
  - {name: paste, box: {min: [-4, -5, 3.45], max: [4, 5, 3.5]}, conductivity: 3}
  # 30 W in 8 × 10 × 0.75 mm, as W/m³
  - {name: die, box: {min: [-4, -5, 2.7], max: [4, 5, 3.45]}, conductivity: 130, source: 5e8}
boundary:
  zmax: {convection: 2500, ambient: 35}    # a cooler on the lid; W/(m² K) and °C
  default: {convection: 10, ambient: 35}   # the air in the case
grid: {shape: [289, 1, 101]}               # a section through the die
