"""When a note of a repair becomes a warning."""

LARGE_SHARE = 0.1  # of the area


def warned(note: str, share: float, warning: str) -> str:
    return f"{note}." if share < LARGE_SHARE else f"CHECK THE MESH. {note}: {warning}."
