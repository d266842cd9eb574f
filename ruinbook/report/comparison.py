"""Printed numbers beside rebuilt and correct ones."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ruinbook.report import markup
from ruinbook.report.exhibit import Exhibit
from ruinbook.report.markup import tag, text
from ruinbook.report.status import STATUSES, decimals, gap, rounds_to, status


class Entry(NamedTuple):
    """One printed number: a row of the ledger."""

    paper: str
    exhibit: str
    row: str
    column: str
    printed: str
    rebuilt: float
    correct: float
    status: str

    @property
    def gap(self) -> float:
        """The distance between the print and the correct value."""
        return gap(self.correct, self.printed)

    def shown(self, value: float) -> str:
        """A value with the print's decimals, or more if it would otherwise read as equal to it."""
        if not math.isfinite(value):
            return "–" if math.isnan(value) else str(value).replace("inf", "∞")
        places = max(decimals(self.printed), 0)
        if "e" in self.printed.lower():
            return f"{value:.3e}"
        if places < 4 and gap(value, self.printed) > 1e-12:
            places = min(places + 2, 4)
        return f"{value:.{places}f}".replace("-", "−")


@dataclass(frozen=True)
class Tally:
    """Counts by status. ``regenerated`` counts the rebuilt values that round to the print."""

    total: int
    confirmed: int
    explained: int
    fitted: int
    unexplained: int
    regenerated: int
    largest_gap: float


def tally(*groups: Iterable[Entry]) -> Tally:
    """Count the printed numbers of one or more comparisons by status."""
    entries = [entry for group in groups for entry in group]
    counts = Counter(entry.status for entry in entries)
    return Tally(
        total=len(entries),
        regenerated=sum(rounds_to(entry.rebuilt, entry.printed) for entry in entries),
        largest_gap=max((entry.gap for entry in entries), default=0.0),
        **{name: counts[name] for name in STATUSES},
    )


def status_badge(name: str, words: str = "") -> str:
    """A status by colour and symbol, with its name unless other words are given."""
    return markup.badge(name, STATUSES[name][0], words or name)


def listing(entries: Sequence[Entry], corner: str, rebuilt: bool = True) -> str:
    """A table with one line for each printed number."""
    values = ["rebuilt", "correct"] if rebuilt else ["correct"]
    body = [
        markup.row(
            text(", ".join(filter(None, [entry.row, entry.column]))),
            [
                text(entry.printed),
                *(entry.shown(getattr(entry, value)) for value in values),
                status_badge(entry.status),
            ],
        )
        for entry in entries
    ]
    return markup.grid([corner, "printed", *values, "status"], body, "rb-listing")


@dataclass(frozen=True, repr=False)
class Comparison(markup.Display):
    """An exhibit with its rebuilt and correct values; made by `compare`. Iterate for entries."""

    entries: tuple[Entry, ...]
    title: str
    corner: str
    cause: str
    effect: str
    applies: bool

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Comparison":
        """The comparison that an executed notebook displayed."""
        fields = {key: value for key, value in record.items() if key != "kind"}
        fields["entries"] = tuple(Entry(*entry) for entry in record["entries"])
        return cls(**fields)

    def __iter__(self) -> Iterator[Entry]:
        return iter(self.entries)

    def __repr__(self) -> str:
        found = self.tally if self.applies else markup.OTHER_PARAMETERS
        return f"{self.entries[0].exhibit}: {found}"

    @property
    def tally(self) -> Tally:
        """The counts by status and the largest gap."""
        return tally(self)

    @property
    def anchor(self) -> str:
        """The id of this display on its page."""
        return "rb-" + markup.slug(" ".join(self.entries[0][1:4]))

    def record(self) -> dict[str, Any]:
        return {**vars(self), "kind": "comparison"}

    def html(self) -> str:
        first = self.entries[0]
        heading = tag("b", "Quoted in the text" if first.exhibit == "Text" else text(first.exhibit))
        parts = [tag("p", [heading, f". {text(self.title)}"], id=self.anchor)]
        if not self.applies:
            parts += [tag("p", markup.OTHER_PARAMETERS, class_="rb-note"), self._grid(["correct"])]
            return markup.panel(parts)
        departs = any(entry.rebuilt != entry.correct for entry in self)
        if first.exhibit == "Text" or len({entry.column for entry in self}) == 1:
            parts.append(listing(self.entries, self.corner, departs))
        else:
            parts.append(self._grid(["printed", *["rebuilt"] * departs, "correct"]))
        counts = Counter(entry.status for entry in self)
        key = [status_badge(name, f"{counts[name]} {name}") for name in STATUSES if counts[name]]
        link = markup.download(f"{first.paper} {first.exhibit}", [Entry._fields, *self])
        parts.append(tag("p", " ".join([*key, link]), class_="rb-key"))
        return markup.panel([*parts, *self.reasons()])

    def reasons(self) -> list[str]:
        """The cause and the effect as HTML paragraphs."""
        given = {"Cause. ": self.cause, "Effect. ": self.effect}
        return [tag("p", [tag("b", label), text(words)]) for label, words in given.items() if words]

    def _grid(self, layers: list[str]) -> str:
        """The paper's own layout, each row opened into a line for each quantity and layer."""
        blocks: dict[tuple[str, str], dict[str, Entry]] = {}
        for entry in self:
            column, _, quantity = entry.column.partition(": ")
            blocks.setdefault((entry.row, quantity), {})[column] = entry
        columns = list(dict.fromkeys(entry.column.partition(": ")[0] for entry in self))
        body = []
        for (row, quantity), cells in blocks.items():
            label = text(row) + (tag("small", text(quantity)) if quantity else "")
            for layer in layers:
                opens = layer == layers[0]
                line = [tag("th", label, scope="row", rowspan=len(layers))] if opens else []
                line.append(tag("td", layer, class_="rb-layer"))
                line += [_cell(cells.get(column), layer) for column in columns]
                body.append(tag("tr", line, class_=f"rb-{layer}" + ("" if opens else " rb-under")))
        return markup.grid([self.corner, "", *columns], body)


def _cell(entry: Entry | None, layer: str) -> str:
    if entry is None:
        return tag("td", "")
    if layer == "printed":
        return tag("td", status_badge(entry.status, entry.printed), title=entry.status)
    return tag("td", entry.shown(getattr(entry, layer)))


def compare(
    printed: Exhibit,
    *,
    correct: Any,
    rebuilt: Any = None,
    fitted: Any = False,
    title: str = "",
    corner: str = "",
    cause: str = "",
    effect: str = "",
    applies: bool = True,
) -> Comparison:
    """Set an exhibit beside our values. Displaying the result enters it in the book's ledger.

    Parameters
    ----------
    printed
        The exhibit, from ``ruinbook.papers.printed``.
    correct, rebuilt
        A rows by columns array, a flat list in reading order, or a mapping from (row, column) or
        row labels. ``rebuilt`` defaults to ``correct``; NaN there means that we have no recipe.
    fitted
        Whether ``rebuilt`` uses a fitted parameter: one flag, or one for each cell.
    title, corner
        What the exhibit shows, and the heading of its row labels.
    cause, effect
        A sentence each on why the print differs and whether that matters, for the errata.
    applies
        False when the parameters are not the paper's: only ``correct`` is shown, with a notice.

    Examples
    --------
    >>> exhibit = Exhibit("paper", "Table 1", {("0", "a"): "0.50", ("0", "b"): "0.25"})
    >>> comparison = compare(exhibit, correct=[0.501, 0.3], rebuilt=[0.5, 0.25])
    >>> [entry.status for entry in comparison]
    ['confirmed', 'explained']
    """
    truths = printed.align("correct", correct)
    if any(map(math.isnan, truths)):
        raise ValueError(f"correct must be a number in every cell of {printed.name}, not NaN")
    copies = truths if rebuilt is None else printed.align("rebuilt", rebuilt)
    flags = [fitted] * len(truths) if isinstance(fitted, bool) else printed.align("fitted", fitted)
    entries = tuple(
        Entry(
            printed.paper,
            printed.name,
            *place,
            digits,
            copy,
            truth,
            status(digits, truth, copy, bool(flag)),
        )
        for (place, digits), truth, copy, flag in zip(
            printed.cells.items(), truths, copies, flags, strict=True
        )
    )
    return Comparison(entries, title, corner, cause, effect, bool(applies))
