"""Draws a code block: a header with the language and a copy button, followed by the lines of code."""

from functools import partial

from claude_tui.render.highlight import chunk_lines, split_into_chunks
from claude_tui.render.lines import CursorStop, Line, clip_to_width, decoration, plain_lines, width_of
from claude_tui.render.sections import Section


def code_sections(text: str, language: str, label: str | None = None) -> list[Section]:
    """Return a highlighted code block in parts that are rendered separately: a header, then chunks of code.

    The header shows `label`. If `label` is None, the header shows `language`.
    """
    code = text.removesuffix("\n")
    title = language if label is None else label
    head = Section(
        partial(code_header_lines, CursorStop(code, language), title), source=lambda: f"```{title}"
    )
    return [head, *(_chunk_section(*chunk) for chunk in split_into_chunks(code, language))]


def _chunk_section(code: str, language: str) -> Section:
    return Section(partial(chunk_lines, code, language), len(code), lambda: code)


def code_header_lines(cursor_stop: CursorStop, label: str, width: int) -> list[Line]:
    """Return the header lines of a code block: `label` on the left and a copy button on the right.

    `cursor_stop` is attached to the first line, so that the user can select the block with the keyboard.
    """
    # A long label wraps and is not cut off, because it may be a file name, or code that was written on the
    # line of the opening fence.
    first_row, *other_rows = (
        [decoration("  ", "code"), *(decoration(*span[:2]) for span in row.spans)]
        for row in plain_lines(label, width - 8, "code muted")
    )
    label_spans = clip_to_width(first_row, width - 6)
    gap = decoration(" " * (width - width_of(label_spans) - 5), "code")
    first_line = Line((*label_spans, gap, decoration("copy", "code muted", "copy")), "", "code", cursor_stop)
    return [first_line, *(Line(tuple(row), "", "code") for row in other_rows)]
