# The temperature inside a bracket from a STEP file, in °C. It needs the extra `step`.
#
#   wos view bracket.yaml --open                       # its faces and parts
#   wos solve bracket.yaml --gradient -o bracket.html  # or .vti, or .png

unit: mm
domain: {mesh: meshes/bracket.step}
parts:
  foot: {at: [25, 0, 0]}       # the face nearest to this point
boundary:
  bore: 80                     # a hot bearing; the CAD file names this face
  foot: 20                     # bolted to a cold frame
  default: 20 + 45*exp(-((hypot(y, z - 40) - 8)/20)**2)   # the skin, which cools away from the bore
grid: {shape: [51, 37, 59]}    # 1 mm apart
cache: adaptive
tolerance: 0.25
