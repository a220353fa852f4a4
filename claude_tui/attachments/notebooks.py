"""A Jupyter notebook as its cells and their text output. Its file is mostly encoded pictures."""

import base64
import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from claude_tui.json_values import Json, objects_in
from claude_tui.text import plural, well_formed

_OUTPUT_CHARACTERS = 20_000
_PICTURES = ("image/png", "image/jpeg", "image/gif", "image/webp")
_TEXTS = ("text/markdown", "text/plain", "text/latex")
_FORMAT_3 = {"png": "image/png", "jpeg": "image/jpeg", "text": "text/plain", "html": "text/html"}
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_OVERWRITTEN = re.compile(r"^[^\n]*\r(?=[^\n])", re.MULTILINE)  # by a progress bar
_INLINE_DATA = re.compile(r"(data:[\w/+.-]+;base64,)[A-Za-z0-9+/=]{200,}")


class Notebook(NamedTuple):
    text: str
    cells: int
    plots: list[tuple[str, bytes]]  # each by the name that the text gives it
    plots_left_out: int


def is_notebook(name: str) -> bool:
    return name.lower().endswith(".ipynb")


def read_notebook(source: str, most_plots: int = 0) -> Notebook | None:
    """None if it is not one, as after a merge conflict."""
    try:
        document = json.loads(source)
    except (ValueError, RecursionError):
        return None
    if not isinstance(document, dict) or not document.keys() & {"cells", "worksheets"}:
        return None
    sheets = [document, *objects_in(document.get("worksheets"))]
    cells = [cell for sheet in sheets for cell in objects_in(sheet.get("cells"))]
    writer = _Writer(_language(document), most_plots)
    text = "\n".join(line for number, cell in enumerate(cells, 1) for line in writer.cell(number, cell))
    return Notebook(well_formed(text or "(no cells)"), len(cells), writer.plots, writer.left_out)


class _Writer:
    def __init__(self, language: str, most_plots: int) -> None:
        self.plots: list[tuple[str, bytes]] = []
        self.left_out = 0
        self._language, self._most_plots = language, most_plots

    def cell(self, number: int, cell: Json) -> Iterator[str]:
        kind = str(cell.get("cell_type"))
        language = f' language="{self._language}"' if kind == "code" and self._language else ""
        yield f'<cell number="{number}" type="{kind}"{language}>'
        yield _INLINE_DATA.sub(r"\1…", _joined(cell.get("source", cell.get("input")))).rstrip("\n")
        if isinstance(attached := cell.get("attachments"), dict):
            yield from (self._rich(number, data) for data in attached.values() if isinstance(data, dict))
        for output in objects_in(cell.get("outputs")):
            if text := self._output(number, output).rstrip():
                yield f"<output>\n{_bounded(text)}\n</output>"
        yield "</cell>"

    def _output(self, number: int, output: Json) -> str:
        if output.get("output_type") == "stream":
            return _as_a_terminal_shows(_joined(output.get("text")))
        if "ename" in output:
            traceback = _joined(output.get("traceback"), "\n")
            return _as_a_terminal_shows(traceback or f"{output['ename']}: {output.get('evalue')}")
        data = output.get("data")
        older = {kind: output[key] for key, kind in _FORMAT_3.items() if key in output}
        return self._rich(number, data if isinstance(data, dict) else older)

    def _rich(self, number: int, data: Json) -> str:
        text = next((_joined(data[kind]) for kind in _TEXTS if kind in data), "")
        text = _INLINE_DATA.sub(r"\1…", _COLOUR.sub("", text))
        if kind := next((kind for kind in _PICTURES if kind in data), None):
            return f"{text}\n{self._plot(number, _joined(data[kind]))}".lstrip()
        others = [kind for kind in data if kind not in _TEXTS]
        is_a_stand_in = not text or re.fullmatch(r"<[^\n]*>", text.strip())
        return f"{text}\n[Left out: {', '.join(others)}]".lstrip() if others and is_a_stand_in else text

    def _plot(self, number: int, encoded: str) -> str:
        try:
            if len(self.plots) < self._most_plots:
                name = f"plot {len(self.plots) + 1} in cell {number}"
                self.plots.append((name, base64.b64decode(encoded)))
                return f"[Image: {name}]"
        except ValueError:
            pass
        self.left_out += 1
        return "[Left out: an image]"


def _language(document: Json) -> str:
    try:
        metadata = document["metadata"]
        name = metadata.get("language_info", {}).get("name") or metadata["kernelspec"]["language"]
        return re.sub(r"[^\w#+ -]", "", name)
    except (AttributeError, KeyError, TypeError):
        return ""


def _joined(value: Any, joint: str = "") -> str:
    return joint.join(map(str, value)) if isinstance(value, list) else "" if value is None else str(value)


def _as_a_terminal_shows(text: str) -> str:
    return _OVERWRITTEN.sub("", _COLOUR.sub("", text).replace("\r\n", "\n"))


def _bounded(text: str) -> str:
    if len(text) <= _OUTPUT_CHARACTERS:
        return text
    half, cut = _OUTPUT_CHARACTERS // 2, plural(len(text) - _OUTPUT_CHARACTERS, "character")
    return f"{text[:half]}\n[Left out: {cut}]\n{text[-half:]}"
