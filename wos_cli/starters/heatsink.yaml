# A water-cooled aluminium heat sink, with a chip's power on its base.
#
#   wos check heatsink.yaml
#   wos solve heatsink.yaml -o heatsink.png

unit: mm   # of coordinates. Everything else is SI, and temperatures are in °C here

domain:
  # A block with three channels, which leave four fins. For your own part: `mesh: sink.step`.
  box: {min: [0, 0, 0], max: [44, 30, 20]}
  holes:
    - box: {min: [5, -1, 6], max: [13, 31, 21]}
    - box: {min: [18, -1, 6], max: [26, 31, 21]}
    - box: {min: [31, -1, 6], max: [39, 31, 21]}

conductivity: 200   # W/(m K)

parts:
  chip: {where: z == 0 and abs(x - 22) < 8 and abs(y - 15) < 8}

boundary:
  chip: {power: 150}                        # W
  zmin: insulated                           # the rest of the base
  default: {convection: 4000, ambient: 25}  # W/(m² K), and the water's temperature

# A section through the chip. For its temperature alone: `points: [[22, 15, 0]]`.
grid: {shape: [45, 1, 21]}
cache: adaptive

# In K. Half the tolerance takes four times as long, and so does a quarter of the convection.
tolerance: 0.7
