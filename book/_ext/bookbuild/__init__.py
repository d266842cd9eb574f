"""The book's Sphinx extension."""

from typing import Any

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment

from bookbuild import boxes


def every_page(app: Sphinx, env: BuildEnvironment, *_: set[str]) -> set[str]:
    """Sphinx cannot see a change in the package, so no page is ever taken as up to date."""
    return env.found_docs


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("env-get-outdated", every_page)
    app.add_directive("verdict", boxes.Verdict)
    app.connect("doctree-read", boxes.raise_verdict, priority=100)
    app.connect("doctree-read", boxes.link_solutions, priority=100)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
