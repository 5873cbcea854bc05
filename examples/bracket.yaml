# The temperature inside a bracket from a STEP file, in °C. It needs the extra `step`.
#
#   wos view bracket.yaml --open                       # its faces and parts
#   wos solve bracket.yaml --gradient -o bracket.html  # or .vti, or .png
#   wos flux bracket.yaml                              # the heat that the bearing loses

unit: mm
domain: {mesh: meshes/bracket.step}
conductivity: 167              # aluminium, in W/(m K)
parts:
  foot: {at: [25, 0, 0]}       # the face nearest to this point
boundary:
  bore: 80                     # a hot bearing; the CAD file names this face
  foot: 20                     # bolted to a cold frame
  default: {convection: 10, ambient: 20}   # still air
grid: {shape: [51, 37, 59]}    # 1 mm apart; or `surface: true`
