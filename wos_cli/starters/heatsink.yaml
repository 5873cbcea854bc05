# A water-cooled aluminium heat sink, with a chip's power on its base.
#
#   wos check heatsink.yaml
#   wos solve heatsink.yaml -o heatsink.png

unit: mm   # for coordinates only. Everything else is SI, with temperatures in °C here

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

# A section through the chip. For the chip's temperature alone, use `points: [[22, 15, 0]]`.
grid: {shape: [45, 1, 21]}
cache: adaptive   # for `wos run`

# The error to reach, in K. `wos solve` is quick at a tenth of this too, but walks are not: for
# them, half the tolerance or a quarter of the convection coefficient takes four times as long.
tolerance: 0.7
