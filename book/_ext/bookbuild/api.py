"""The API reference, taken from what ``ruinbook`` exports."""

import inspect
import typing

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import ruinbook


def public_objects() -> dict[str, typing.Any]:
    """Every exported name by its dotted path, each function followed by the class it returns."""
    exported = {f"ruinbook.{name}": getattr(ruinbook, name) for name in ruinbook.__all__}
    found = {}
    for path, thing in exported.items():
        found[path] = thing
        result = typing.get_type_hints(thing).get("return") if inspect.isfunction(thing) else None
        ours = inspect.isclass(result) and result.__module__.startswith("ruinbook")
        if ours and result not in exported.values():
            found[f"{result.__module__}.{result.__name__}"] = result  # type: ignore[union-attr]
    return found


def keep_colons(app: Sphinx, kind: str, name: str, *arguments: typing.Any) -> None:
    """Napoleon takes a property's words before a colon for its type. Give it an empty one."""
    lines = arguments[-1]
    if kind == "property" and lines:
        lines[0] = f": {lines[0]}"


class ApiDirective(SphinxDirective):
    """``.. api:: ruin`` documents the public objects that live in ``ruinbook.ruin``."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        entries = [
            f".. autoclass:: {path}\n   :members:"
            if inspect.isclass(thing)
            else f".. autofunction:: {path}"
            for path, thing in public_objects().items()
            if thing.__module__.split(".")[1] == self.arguments[0]
        ]
        return self.parse_text_to_nodes("\n\n".join(entries))
