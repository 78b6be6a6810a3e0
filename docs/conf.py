"""Builds the manual: sphinx-build -W docs build/manual"""

import re
import warnings
from contextlib import chdir
from pathlib import Path
from typing import Any

import smoskit as sk

project, release = "smoskit", sk.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
html_theme, html_title, html_show_copyright = "furo", "smoskit", False
myst_heading_anchors = 3
default_role = "literal"  # docstrings mark names with single backticks
autodoc_typehints, autodoc_member_order = "none", "bysource"
exclude_patterns = ["images"]
HERE = Path(__file__).parent


def draw_gallery(app: Any) -> None:
    """Run the gallery's own code, unless its pictures are newer than both that and the package."""
    page, folder = HERE / "gallery.md", HERE / "images/gallery"
    text, sources = page.read_text(encoding="utf-8"), [page, *Path(sk.__file__).parent.rglob("*.py")]
    pictures = [folder / name for name in re.findall(r"\(images/gallery/(.*?)\)", text)]
    latest = max(each.stat().st_mtime for each in sources)
    if all(each.exists() and each.stat().st_mtime > latest for each in pictures):
        return
    folder.mkdir(exist_ok=True)
    names: dict[str, Any] = {}
    with chdir(folder), warnings.catch_warnings(action="error", category=sk.InputWarning):
        for code in re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
            exec(code, names)


def keys_as_signature(app: Any, what: str, name: str, described: Any, *_: Any) -> tuple[str, None] | None:
    """The tables of a case take their keys as arguments."""
    if what != "class" or not hasattr(described, "model_fields"):
        return None
    keys = [
        key if field.is_required() else f"{key}={'…' if field.default_factory else repr(field.default)}"
        for key, field in described.model_fields.items()
        if key not in ("kind", "rule")
    ]
    return f"({', '.join(keys)})", None


def setup(app: Any) -> None:
    app.connect("builder-inited", draw_gallery)
    app.connect("autodoc-process-signature", keys_as_signature)
