"""The scoreboard, the errata and counts in prose, filled in once every chapter has run."""

from collections.abc import Callable

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective, SphinxRole

from bookbuild.ledger import Findings
from ruinbook.report import markup
from ruinbook.report.comparison import Entry, listing, status_badge, tally
from ruinbook.report.markup import tag, text
from ruinbook.report.status import STATUSES

Link = Callable[[str, str], str]  # from a page and an anchor to an address


class FindingsDirective(SphinxDirective):
    """``{scoreboard}``, ``{scoreboard} paper``, ``{errata} paper`` and ``{conclusions} paper``."""

    optional_arguments = 1

    def run(self) -> list[nodes.Node]:
        return [nodes.raw("", "", format="html", ledger=[self.name, *self.arguments])]


class CountRole(SphinxRole):
    """``{ledger}`total``` counts printed numbers; ``{ledger}`kasumo2018 confirmed``` narrows."""

    def run(self) -> tuple[list[nodes.Node], list[nodes.system_message]]:
        return [nodes.inline(ledger=self.text.split())], []


def fill_in(app: Sphinx, doctree: nodes.document, page: str, found: dict[str, Findings]) -> None:
    def link(target: str, anchor: str) -> str:
        return f"{app.builder.get_relative_uri(page, f'book/{target}')}#{anchor}"

    for count in doctree.findall(nodes.inline):
        if "ledger" in count:
            *chosen, field = count["ledger"]
            groups = (found[paper].entries() for paper in chosen or found if paper in found)
            count += nodes.Text(format(getattr(tally(*groups), field), ".6g"))
    for block in doctree.findall(nodes.raw):
        match block.get("ledger"):
            case ["scoreboard"]:
                block += nodes.Text(overview(found, link))
            case [kind, paper] if paper in found:  # absent when only some pages are built
                block += nodes.Text(VIEWS[kind](paper, found[paper], link))


def _counts(corner: str, groups: dict[str, list[Entry]], gaps: bool) -> str:
    """Counts by status for each group of entries, keyed by the HTML of its label."""
    body = []
    for label, entries in groups.items():
        counts = vars(tally(entries))
        cells = [status_badge(s, str(counts[s])) if counts[s] else "–" for s in STATUSES]
        gap = [f"{counts['largest_gap']:.2g}"] * gaps
        body.append(markup.row(label, [str(counts["total"]), *cells, *gap]))
    return markup.grid([corner, "all", *STATUSES, *["largest gap"] * gaps], body, "rb-counts")


def overview(found: dict[str, Findings], link: Link) -> str:
    groups = {
        tag(
            "a", f"{paper[:-4].title()} {paper[-4:]}", href=link(f"errata/{paper}", "")
        ): findings.entries()
        for paper, findings in found.items()
        if findings.exhibits
    }
    groups[tag("b", "Total")] = [entry for entries in groups.values() for entry in entries]
    key = (tag("p", [status_badge(name), f" {meaning}"]) for name, (_, meaning) in STATUSES.items())
    return markup.panel([_counts("paper", groups, gaps=False), *key])


def scoreboard(paper: str, findings: Findings, link: Link) -> str:
    groups = {
        tag("a", text(name), href=link(paper, parts[0].anchor)): findings.entries(name)
        for name, parts in findings.exhibits.items()
        if parts
    }
    return markup.panel([_counts("exhibit", groups, gaps=True)])


def _placed(entry: Entry, corner: str) -> Entry:
    """Name a row that is a bare number, so that its place can be cited: 4 becomes u = 4."""
    bare = corner and entry.row.replace(".", "").isdigit()
    return entry._replace(row=f"{corner} = {entry.row}") if bare else entry


def errata(paper: str, findings: Findings, link: Link) -> str:
    html = []
    for name, parts in findings.exhibits.items():
        html.append(tag("h3", text(name), id=markup.slug(f"errata {name}")))
        if all(entry.status == "confirmed" for entry in findings.entries(name)):
            html.append(tag("p", "Every printed number is confirmed."))
        for part in parts:
            if wrong := [_placed(e, part.corner) for e in part if e.status != "confirmed"]:
                count = f"{len(wrong)} of {len(part.entries)} not confirmed."
                source = tag("a", "See the working.", href=link(paper, part.anchor))
                html += [tag("p", f"{text(part.title)} {count} {source}"), *part.reasons()]
                html.append(listing(wrong, "place", rebuilt=False))
            elif part.cause:  # right as printed, yet easy to misread
                html += [tag("p", text(part.title)), *part.reasons()]
    return markup.panel(html)


def conclusions(paper: str, findings: Findings, link: Link) -> str:
    return findings.conclusions.html()


VIEWS = {view.__name__: view for view in (scoreboard, errata, conclusions)}
