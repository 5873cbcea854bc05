"""What was left out of an SVG, and what may have been read otherwise than it was meant."""

from collections import Counter
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from wos_cli.errors import InputError
from wos_cli.readers.drawings.curves import doubt_note


@dataclass
class Remarks:
    ignored: Counter[str] = field(default_factory=Counter)
    doubts: dict[str, str] = field(default_factory=dict)  # each with the first place it arose

    def doubt(self, element: Element, message: str) -> None:
        """`message` has {} where the element is to be named."""
        self.doubts.setdefault(message, describe(element))

    def notes(self) -> list[str]:
        listed = ", ".join(f"{kind} ({count})" for kind, count in self.ignored.items() if count)
        doubts = [doubt_note(text.replace("{}", place, 1)) for text, place in self.doubts.items()]
        return [f"Ignored: {listed}."] * bool(listed) + doubts


def tag_of(element: Element) -> str:
    """Without SVG's namespace; any other stays, in braces."""
    return element.tag.removeprefix("{http://www.w3.org/2000/svg}")


def describe(element: Element) -> str:
    name = element.get("id")
    return f"its `{tag_of(element)}`" + (f" {name!r}" if name else "")


def unreadable(element: Element, name: str, value: str) -> InputError:
    return InputError(
        f"{describe(element)} has {name}={value[:40]!r}, which cannot be read. "
        "Mend it, or give it in plain numbers."
    )
