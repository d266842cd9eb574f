"""Pack the data files that a chapter reads into its notebook, so that it runs anywhere."""

import base64
import lzma
from pathlib import Path

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell

UNPACK = """\
# Writes {name} beside this notebook, unless it is already there.
import base64, lzma, pathlib

packed = "{packed}"
packed_file = pathlib.Path("{name}")
if not packed_file.exists():
    packed_file.parent.mkdir(exist_ok=True)
    packed_file.write_bytes(lzma.decompress(base64.b64decode(packed)))"""


def data_cells(notebook: NotebookNode, book: Path) -> list[NotebookNode]:
    """A folded cell for each file of ``book/data`` that the notebook's code names."""
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    cells = []
    for file in sorted(book.glob("data/*")):
        if file.name in code:
            packed = base64.b64encode(lzma.compress(file.read_bytes())).decode()
            source = UNPACK.format(name=f"data/{file.name}", packed=packed)
            cells.append(new_code_cell(source, metadata={"jupyter": {"source_hidden": True}}))
    return cells
