# Steady temperature in a CAD part, in °C. The OBJ file's groups name the parts of its boundary.
#
#   wos check part.yaml     # lists the parts
#   wos solve part.yaml     # writes part.vti, for ParaView

domain:
  mesh: meshes/link.obj      # in millimetres
boundary:
  big_bore: 90               # a hot bearing in each bore
  small_bore: 60
  default: 20                # top, bottom, rim and window
grid: {shape: [122, 53, 13]}   # about 1 mm apart; [244, 106, 1] is the mid-plane alone
cache: adaptive
n: 32
