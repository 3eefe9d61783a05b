"""The site's menus, from the plain links of its index pages, which so stay ordinary Markdown."""

import re
import shutil
from collections.abc import Iterable

from sphinx.application import Sphinx

_MANUAL, _CASE_STUDIES = "docs/index", "case_studies/README"
_TOP_BAR = (_MANUAL, _CASE_STUDIES, "docs/api/index", "docs/bibliography")
# A list item or table row that begins with a link to a page in the same folder, or below it.
_ENTRY = re.compile(r"(?m)^[-|] \[([^\]]+)\]\(([\w/-]+)\.(?:md|ipynb)\)")


def _menu(entries: Iterable[str], caption: str = "") -> str:
    options = ":hidden:\n" + (f":caption: {caption}\n" if caption else "")
    return f"\n\n```{{toctree}}\n{options}\n" + "\n".join(entries) + "\n```\n"


def _add_menus(app: Sphinx, page: str, source: list[str]) -> None:
    if page == app.config.root_doc:
        source[0] += _menu(_TOP_BAR)
    elif page in (_MANUAL, _CASE_STUDIES):
        parts = ["", *re.split(r"(?m)^## (.*)", source[0])]
        for heading, text in zip(parts[::2], parts[1::2], strict=True):
            if links := _ENTRY.findall(text):
                source[0] += _menu((f"{title} <{name}>" for title, name in links), heading)


def _add_front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.name == "html":
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_menus)
    app.connect("build-finished", _add_front_page)
