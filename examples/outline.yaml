# Temperature and heat flow in a 2D outline with holes. A DXF drawing works in the same way.
#
#   wos solve outline.yaml --gradient -o outline.png

domain:
  mesh: gasket.svg           # loops inside the outer one are holes; an id names a part
  scale: [1, -1]             # y runs down an SVG page
boundary:
  pipe: 120
  bolts: 60
  edge: 20
grid: {shape: [240, 130]}
cache: adaptive
n: 64
