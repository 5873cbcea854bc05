"""When a note of a repair becomes a warning."""

LARGE_SHARE = 0.1  # of the area


def warned(note: str, share: float, warning: str) -> str:
    return f"{note}." if share < LARGE_SHARE else with_warning(note, warning)


def with_warning(note: str, warning: str) -> str:
    return f"CHECK THE MESH. {note}: {warning}."
