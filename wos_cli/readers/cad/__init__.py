"""CAD files, whose curved faces have to be turned into triangles."""
