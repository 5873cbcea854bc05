# A finned aluminium heat sink in still air, with a chip's power under it, in °C.
#
#   wos solve heat_sink.yaml -o heat_sink.png   # or .html, to turn it round
#   wos flux heat_sink.yaml                     # the chip's mean temperature

unit: mm
domain:
  # A block with six channels, which leave seven fins 1.5 mm thick on a base of 4 mm.
  box: {min: [0, 0, 0], max: [55.5, 70, 36]}
  holes:
    - box: {min: [1.5, -1, 4], max: [9, 71, 37]}
    - box: {min: [10.5, -1, 4], max: [18, 71, 37]}
    - box: {min: [19.5, -1, 4], max: [27, 71, 37]}
    - box: {min: [28.5, -1, 4], max: [36, 71, 37]}
    - box: {min: [37.5, -1, 4], max: [45, 71, 37]}
    - box: {min: [46.5, -1, 4], max: [54, 71, 37]}
conductivity: 167                         # alloy 6061, in W/(m K)
parts:
  chip: {where: z == 0 and abs(x - 27.75) < 7 and abs(y - 20) < 7}   # nearer to one end
boundary:
  chip: {power: 12}                       # W
  zmin: insulated                         # the rest of the base
  default: {convection: 7, ambient: 25}   # W/(m² K), and the air's temperature
surface: true
