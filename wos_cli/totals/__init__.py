"""One number from a field: the flow through each part, or a capacitance matrix."""
