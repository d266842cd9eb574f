"""Build the book, or some pages of it, with warnings fatal."""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def outline(page: str) -> str:
    """A page's title and labels alone, so that links to it resolve without running it."""
    file = ROOT / "book" / f"{page}.md"
    text = file.read_text(encoding="utf-8") if file.exists() else f"({page})=\n# {page}\n"
    text = re.sub(r"(?ms)^```\{code-cell\}.*?^```$", "", text)
    headings = re.findall(r"(?m)^\(.+\)=\n+#+ .*|^# .*", text)
    return "\n\n".join(
        re.sub(r"#+ ", "## ", h, count=1) if i else h for i, h in enumerate(headings)
    )


def stage(source: Path, pages: list[str], solutions: bool) -> None:
    """Copy what is to be built. What stays behind cannot reach a download or the search index."""
    left_out = ["__pycache__"] if solutions else ["__pycache__", "solutions"]
    shutil.copytree(ROOT / "book", source / "book", ignore=shutil.ignore_patterns(*left_out))
    shutil.copy(ROOT / "_config.yml", source)
    contents = (ROOT / "_toc.yml").read_text(encoding="utf-8")
    if not solutions:
        contents = re.sub(r".*book/solutions/.*\n(?: +sections:\n)?", "", contents)
    (source / "_toc.yml").write_text(contents, encoding="utf-8")
    listed = re.findall(r"book/(\S+)", contents)
    if unknown := set(pages) - set(listed):
        raise SystemExit(f"no page {sorted(unknown)} in _toc.yml; choose from {listed}")
    if pages:
        for file in source.glob("book/**/*.md"):
            if file.relative_to(source / "book").with_suffix("").as_posix() not in pages:
                file.unlink()
        for page in set(listed) - {*pages, "bibliography"}:
            file = source / "book" / f"{page}.md"
            file.parent.mkdir(exist_ok=True)
            file.write_text(outline(page), encoding="utf-8")
        shutil.copy(ROOT / "book/bibliography.md", source / "book")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", help="such as primer or solutions/primer; default: all")
    parser.add_argument("--output", type=Path, default=ROOT, help="the folder to hold _build")
    parser.add_argument("--no-solutions", action="store_true", help="leave the solutions out")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as source:
        stage(Path(source), options.pages, not options.no_solutions)
        shutil.rmtree(options.output / "_build", ignore_errors=True)
        command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build"]
        command += [source, "--path-output", str(options.output), "-W", "--keep-going", "-q"]
        return subprocess.run(command).returncode


if __name__ == "__main__":
    sys.exit(main())
