"""Convert a Jupyter notebook to the text of its cells and their output.

The raw file is not sent, because most of it is encoded images.
"""

import base64
import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from claude_tui.json_values import Json, dicts_in
from claude_tui.text import plural, repair_unicode

_MAX_OUTPUT_CHARACTERS = 20_000
_IMAGE_TYPES = ("image/png", "image/jpeg", "image/gif", "image/webp")
_TEXT_TYPES = ("text/markdown", "text/plain", "text/latex")
_NBFORMAT_3_TYPES = {"png": "image/png", "jpeg": "image/jpeg", "text": "text/plain", "html": "text/html"}
_ANSI_ESCAPE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_OVERWRITTEN = re.compile(r"^[^\n]*\r(?=[^\n])", re.MULTILINE)  # Text that a progress bar has overwritten.
_INLINE_DATA = re.compile(r"(data:[\w/+.-]+;base64,)[A-Za-z0-9+/=]{200,}")


class Notebook(NamedTuple):
    """A notebook converted to text, with its plots extracted as images."""

    text: str
    cells: int
    plots: list[tuple[str, bytes]]  # Each plot's name, as used in the text, and its bytes.
    omitted_plots: int


def is_notebook(name: str) -> bool:
    return name.lower().endswith(".ipynb")


def read_notebook(source: str, max_plots: int = 0) -> Notebook | None:
    """Convert a notebook's JSON to text, and extract up to `max_plots` of its plots.

    Return None if the source is not a valid notebook, for example after a merge conflict.
    """
    try:
        document = json.loads(source)
    except (ValueError, RecursionError):
        return None
    if not isinstance(document, dict) or not document.keys() & {"cells", "worksheets"}:
        return None
    sheets = [document, *dicts_in(document.get("worksheets"))]
    cells = [cell for sheet in sheets for cell in dicts_in(sheet.get("cells"))]
    writer = _CellFormatter(_language(document), max_plots)
    text = "\n".join(line for number, cell in enumerate(cells, 1) for line in writer.cell(number, cell))
    return Notebook(repair_unicode(text or "(no cells)"), len(cells), writer.plots, writer.left_out)


class _CellFormatter:
    """Formats a notebook's cells as text, and collects their plots."""

    def __init__(self, language: str, max_plots: int) -> None:
        self.plots: list[tuple[str, bytes]] = []
        self.left_out = 0
        self._language = language
        self._max_plots = max_plots

    def cell(self, number: int, cell: Json) -> Iterator[str]:
        kind = str(cell.get("cell_type"))
        language = f' language="{self._language}"' if kind == "code" and self._language else ""
        yield f'<cell number="{number}" type="{kind}"{language}>'
        yield _INLINE_DATA.sub(r"\1…", _join_lines(cell.get("source", cell.get("input")))).rstrip("\n")
        attached = cell.get("attachments")
        if isinstance(attached, dict):
            yield from (
                self._format_mime_bundle(number, data) for data in attached.values() if isinstance(data, dict)
            )
        for output in dicts_in(cell.get("outputs")):
            if text := self._format_output(number, output).rstrip():
                yield f"<output>\n{_truncate_middle(text)}\n</output>"
        yield "</cell>"

    def _format_output(self, number: int, output: Json) -> str:
        if output.get("output_type") == "stream":
            return _clean_terminal_output(_join_lines(output.get("text")))
        if "ename" in output:
            traceback = _join_lines(output.get("traceback"), "\n")
            return _clean_terminal_output(traceback or f"{output['ename']}: {output.get('evalue')}")
        data = output.get("data")
        if not isinstance(data, dict):
            data = {kind: output[key] for key, kind in _NBFORMAT_3_TYPES.items() if key in output}
        return self._format_mime_bundle(number, data)

    def _format_mime_bundle(self, number: int, data: Json) -> str:
        """Convert one output of cell `number` to text. An image is replaced by a placeholder.

        `data` maps each media type, such as "text/plain", to the output in that format.
        """
        text = next((_join_lines(data[kind]) for kind in _TEXT_TYPES if kind in data), "")
        text = _INLINE_DATA.sub(r"\1…", _ANSI_ESCAPE.sub("", text))
        for kind in _IMAGE_TYPES:
            if kind in data:
                return f"{text}\n{self._add_plot(number, _join_lines(data[kind]))}".lstrip()
        # If there is no useful text, name the media types that could not be shown.
        other_types = [kind for kind in data if kind not in _TEXT_TYPES]
        is_placeholder = not text or re.fullmatch(r"<[^\n]*>", text.strip())
        if other_types and is_placeholder:
            return f"{text}\n[Left out: {', '.join(other_types)}]".lstrip()
        return text

    def _add_plot(self, number: int, encoded: str) -> str:
        """Add a base64-encoded plot from cell `number` to `plots`, and return a placeholder text for it.

        If the base64 is invalid or `plots` is full, the placeholder says that an image was left out.
        """
        try:
            if len(self.plots) < self._max_plots:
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


def _join_lines(value: Any, separator: str = "") -> str:
    """Return a notebook's text field, which may be a string, a list of lines or missing, as one string."""
    if isinstance(value, list):
        return separator.join(map(str, value))
    return "" if value is None else str(value)


def _clean_terminal_output(text: str) -> str:
    """Remove color codes, and any text that a carriage return has overwritten."""
    return _OVERWRITTEN.sub("", _ANSI_ESCAPE.sub("", text).replace("\r\n", "\n"))


def _truncate_middle(text: str) -> str:
    if len(text) <= _MAX_OUTPUT_CHARACTERS:
        return text
    half = _MAX_OUTPUT_CHARACTERS // 2
    omitted = plural(len(text) - _MAX_OUTPUT_CHARACTERS, "character")
    return f"{text[:half]}\n[Left out: {omitted}]\n{text[-half:]}"
