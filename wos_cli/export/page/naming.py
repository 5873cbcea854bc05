"""The default name of a page, which never replaces anything that would be lost."""

import itertools
import logging
from pathlib import Path

from wos_cli.export.page.document import Data, title_and_data

log = logging.getLogger(__name__)


def default_path(source: Path, title: str, data: Data) -> Path:
    """Return STEM.html in this folder, or else the first of STEM.view.html, … that may be replaced.

    `title` and `data` are those of the new page.
    """
    usual = Path(f"{source.stem}.html")
    if not (reason := _reason_to_keep(usual, title, data)):
        return usual
    others = (Path(f"{source.stem}.view{n if n > 1 else ''}.html") for n in itertools.count(1))
    path = next(other for other in others if not _reason_to_keep(other, title, data))
    log.warning("%s %s, so this page is %s. To replace it, name it with -o.", usual, reason, path)
    return path


def _reason_to_keep(path: Path, title: str, data: Data) -> str | None:
    """Say why the new page may not replace a file, or return None if it may.

    A page of a solution gives way only to a new one of the same cache or solution file. Their
    titles are that file's name, while `wos solve` gives a page its own stem as a title.
    """
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return None
    if not (found := title_and_data(path)):
        return "is not a page that wos wrote"
    old_title, old_data = found
    is_refreshed = old_title == title and "fields" in data
    return "shows a solution" if "fields" in old_data and not is_refreshed else None
