"""A block of code: a header with its language and a copy button, then its lines."""

from functools import partial

from claude_tui.render.highlight import chunk_lines, chunks
from claude_tui.render.lines import CursorStop, Line, clipped, decor, plain, width_of
from claude_tui.render.sections import Section


def code_sections(text: str, language: str, label: str | None = None) -> list[Section]:
    code = text.removesuffix("\n")
    title = language if label is None else label
    head = Section(partial(header, CursorStop(code, language), title), source=lambda: f"```{title}")
    return [head, *(_chunk_section(*chunk) for chunk in chunks(code, language))]


def _chunk_section(code: str, language: str) -> Section:
    return Section(partial(chunk_lines, code, language), len(code), lambda: code)


def header(mark: CursorStop, label: str, width: int) -> list[Line]:
    """A label that is too long goes on below: it may be a file's name, or code on the wrong line."""
    first, *rest = (
        [decor("  ", "code"), *(decor(*span[:2]) for span in row.spans)]
        for row in plain(label, width - 8, "code muted")
    )
    start = clipped(first, width - 6)
    gap = decor(" " * (width - width_of(start) - 5), "code")
    head = Line((*start, gap, decor("copy", "code muted", "copy")), "", "code", mark)
    return [head, *(Line(tuple(row), "", "code") for row in rest)]
