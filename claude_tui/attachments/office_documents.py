"""Convert Word, Excel and PowerPoint files to Markdown text, and report what the text lacks."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from decimal import ROUND_HALF_UP, Decimal, localcontext
from itertools import repeat, zip_longest
from typing import Any, NamedTuple

from claude_tui.attachments.html_to_markdown import fragment_to_markdown, table_cell
from claude_tui.errors import UsageError
from claude_tui.project.regular_files import format_size
from claude_tui.text import plural

_MAX_XML_BYTES = 20_000_000
_MAX_UNPACKED_BYTES = 200_000_000
_MAX_PARTS = 10_000
_MAX_WORD_ELEMENTS = 150_000
_FIXED_DIGITS = re.compile(r"[^0?]{0,30}(0{1,30})(?:\.(0{1,30}))?[^0#?,.E]{0,30}")
_MAX_CELLS = 5_000_000  # Empty cells count too, because a sheet can claim any size.
# The kinds of content that text cannot hold, each with a pattern for its files in the archive.
_LOST_PARTS = {
    ("image", "images"): re.compile(r"\w{1,9}/media/.+"),
    ("chart", "charts"): re.compile(r"\w{1,9}/charts/chart\w*\.xml"),
    ("diagram", "diagrams"): re.compile(r"\w{1,9}/diagrams/data\d*\.xml"),
    ("page header or footer", "page headers or footers"): re.compile(r"word/(header|footer)\d*\.xml"),
    ("set of comments", "sets of comments"): re.compile(r"(xl|ppt)/(comments/)?(modernC|c)omment\w*\.xml"),
    ("macro project", "macro projects"): re.compile(r"\w{1,9}/vbaProject\.bin"),
}
_MAIN_PART = re.compile(r"(word|xl|ppt)/(?:document|workbook|presentation)\d?\.xml")


class ConvertedDocument(NamedTuple):
    """The text of an Office file, and a note that tells the user what was left out."""

    text: str
    note: str


def convert_document(name: str, data: bytes) -> ConvertedDocument | None:
    """Convert a Word, Excel or PowerPoint file to text. Return None for any other ZIP archive.

    Raise `UsageError` if the file is damaged or too large. This can be slow, so call it off the event loop.
    """
    with reading_office_file(name, data) as part_names:
        main_part = next(filter(None, map(_MAIN_PART.fullmatch, part_names)), None)
        if main_part is None:
            return None
        text, left_out = _CONVERTERS[main_part[1]](name, data)
    for nouns, pattern in _LOST_PARTS.items():
        if count := sum(bool(pattern.fullmatch(part)) for part in part_names):
            left_out.append(plural(count, *nouns))
    if not text.strip():
        raise UsageError(f"{name} contains no text.", "To send its pictures, save it as a PDF.")
    lost = f"{', '.join(left_out[:-1])} and {left_out[-1]}" if len(left_out) > 1 else left_out[0]
    return ConvertedDocument(text, f"sent as text, without {lost}")


@contextmanager
def reading_office_file(name: str, data: bytes) -> Iterator[list[str]]:
    """Check that an Office file is safe to unpack, and yield the names of the files inside it.

    Any error that a library raises in the `with` block becomes a `UsageError` that calls the file damaged.
    """
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = archive.infolist()
        part_names = [part.filename for part in parts]
        if "[Content_Types].xml" in part_names:
            _check_unpacked_size(name, parts)
        else:
            part_names = []
        with warnings.catch_warnings(action="ignore"):  # The libraries warn about features that they skip.
            yield part_names
    except UsageError:
        raise
    except Exception as error:  # On bad input, these libraries can raise almost any exception.
        raise UsageError(f"{name} is damaged or truncated.", "Open it, and save it again.") from error


def _check_unpacked_size(name: str, parts: Sequence[zipfile.ZipInfo]) -> None:
    # zipfile never returns more than a part's declared size, so that size can be trusted.
    total_size = sum(part.file_size for part in parts)
    xml_size = sum(
        part.file_size for part in parts if not re.search("/(media|embeddings|fonts)/", part.filename)
    )
    hint = "Save the part that you need as a smaller file, or as CSV or PDF."
    for size, limit in ((xml_size, _MAX_XML_BYTES), (total_size, _MAX_UNPACKED_BYTES)):
        if size > limit:
            raise UsageError(
                f"{name} unpacks to {format_size(size)}; the limit is {format_size(limit)}.", hint
            )
    if len(parts) > _MAX_PARTS:
        raise UsageError(f"{name} has {len(parts):,} parts; the limit is {_MAX_PARTS:,}.", hint)


def _convert_word(name: str, data: bytes) -> tuple[str, list[str]]:
    import mammoth

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [archive.read(part) for part in archive.namelist() if part.endswith(".xml")]
    # The time and the memory that mammoth needs depend on the number of elements, not on the size.
    if sum(part.count(b"<") - part.count(b"</") for part in parts) > _MAX_WORD_ELEMENTS:
        raise UsageError(
            f"{name} has more than the limit of {_MAX_WORD_ELEMENTS:,} XML elements.",
            "Save it as a PDF, or split it.",
        )
    html = mammoth.convert_to_html(
        io.BytesIO(data),
        style_map="comment-reference => sup\np[style-name='Title'] => h1:fresh",
        convert_image=mammoth.images.img_element(lambda image: {"src": ""}),
        include_embedded_style_map=False,
    )
    left_out = ["its layout"]
    if any("oMath" in message.message for message in html.messages):
        left_out.append("its equations")
    if any(b"<w:del " in part for part in parts):
        left_out.append("the text that tracked changes delete")
    return fragment_to_markdown(html.value, name), left_out


def _convert_excel(name: str, data: bytes) -> tuple[str, list[str]]:
    sections = []
    for sheet in read_sheets(name, data):
        if rows := [row for row in sheet.rows if any(row)]:
            hidden = " (hidden)" if sheet.is_hidden else ""
            sections.append(f"## Sheet: {sheet.title}{hidden}\n\n{_markdown_table(rows)}")
    return "\n\n".join(sections), ["its formatting", "the formulas behind its values"]


class Sheet(NamedTuple):
    """One sheet of an Excel workbook, with each cell as text."""

    title: str
    rows: list[list[str]]
    is_hidden: bool


def read_sheets(name: str, data: bytes, *, as_shown: bool = False) -> list[Sheet]:
    """Return the sheets of an Excel workbook. Call this inside a `reading_office_file` block.

    A cell with a formula gives the value that Excel last calculated, or the formula if it has no value.
    With `as_shown`, a number is rounded and padded with zeros as its cell's format shows it.
    """
    from openpyxl import load_workbook

    sheets = []
    cell_count = 0
    with ExitStack() as stack:

        def open_sheets(*, data_only: bool) -> list[Any]:
            workbook = load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
            return list(stack.enter_context(closing(workbook)).worksheets)

        # Reading the formulas takes a second pass, so it is done only if one of them has no value.
        with_formulas = open_sheets(data_only=False) if _has_formula_without_value(data) else []
        for values, formulas in zip_longest(open_sheets(data_only=True), with_formulas):
            rows = []
            for cells, formula_cells in zip_longest(
                _all_rows(values), _all_rows(formulas) if formulas else ()
            ):
                cell_count += len(cells) + 1
                if cell_count > _MAX_CELLS:
                    raise UsageError(
                        f"{name} has more than {_MAX_CELLS:,} cells.", "Save a part of it as CSV."
                    )
                rows.append(list(map(_cell_text, cells, formula_cells or cells, repeat(as_shown))))
            sheets.append(Sheet(values.title, rows, values.sheet_state != "visible"))
    return sheets


def _has_formula_without_value(data: bytes) -> bool:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sheets = (archive.read(part) for part in archive.namelist() if part.startswith("xl/worksheets/"))
        return any(re.search(rb"</f>(</c>|<v ?/>|<v></v>)", sheet) for sheet in sheets)


def _all_rows(sheet: Any) -> Iterable[Sequence[Any]]:
    sheet.reset_dimensions()  # Some programs write a wrong size, which would cut the sheet off.
    rows: Iterable[Sequence[Any]] = sheet.iter_rows()
    return rows


def _cell_text(cell: Any, formula_cell: Any, as_shown: bool) -> str:
    value = cell.value
    if value is None:
        has_no_result = formula_cell.data_type == "f" and cell.data_type != "str"
        return str(getattr(formula_cell.value, "text", formula_cell.value)) if has_no_result else ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.time) and as_shown and "s" not in cell.number_format:
        return value.isoformat("minutes")
    if isinstance(value, int | float) and not isinstance(value, bool):
        # A percent sign that is quoted, escaped or in brackets is only shown, and does not scale the value.
        form = re.sub(r'"[^"]{0,200}"|\\.|\[[^]]{0,200}]', "", cell.number_format or "")
        value, sign = (value * 100, "%") if "%" in form else (value, "")
        # Excel itself keeps 15 digits, so any further ones are rounding errors.
        text = f"{value:.15g}" if isinstance(value, float) else str(value)
        if as_shown and (digits := _FIXED_DIGITS.fullmatch(form.partition(";")[0])):
            places = len(digits[2] or "")
            with localcontext(rounding=ROUND_HALF_UP):
                text = f"{Decimal(text):0{len(digits[1]) + places + bool(places)}.{places}f}"
        return text + sign
    return str(value)


def _markdown_table(rows: Sequence[Sequence[str]]) -> str:
    """Return the rows as a Markdown table, without the columns that are empty in every row."""
    columns = sorted({index for row in rows for index, text in enumerate(row) if text})
    lines = [[table_cell(row[index]) if index < len(row) else "" for index in columns] for row in rows]
    lines.insert(1, ["---"] * len(columns))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _convert_powerpoint(name: str, data: bytes) -> tuple[str, list[str]]:
    from pptx import Presentation

    sections = []
    for number, slide in enumerate(Presentation(io.BytesIO(data)).slides, 1):
        passages = list(_shape_texts(slide.shapes))
        notes = slide.notes_slide.notes_text_frame if slide.has_notes_slide else None
        if notes is not None and notes.text.strip():
            passages.append(f"Speaker notes: {notes.text}")
        if passages:
            sections.append("\n\n".join([f"## Slide {number}", *passages]))
    # PowerPoint writes a line break inside a paragraph as a vertical tab.
    return "\n\n".join(sections).replace("\v", "\n"), ["its layout"]


def _shape_texts(shapes: Iterable[Any]) -> Iterator[str]:
    for shape in shapes:
        if hasattr(shape, "shapes"):
            yield from _shape_texts(shape.shapes)
        elif getattr(shape, "has_table", False):
            yield _markdown_table([[cell.text for cell in row.cells] for row in shape.table.rows])
        elif shape.has_text_frame and shape.text_frame.text.strip():
            paragraphs = shape.text_frame.paragraphs
            yield "\n".join("  " * paragraph.level + paragraph.text for paragraph in paragraphs)


# The converter for each format, by the folder that holds the format's main part. Each returns the text, and
# a list of what the text lacks.
_CONVERTERS: dict[str, Callable[[str, bytes], tuple[str, list[str]]]] = {
    "word": _convert_word,
    "xl": _convert_excel,
    "ppt": _convert_powerpoint,
}
