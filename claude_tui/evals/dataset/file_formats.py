"""Open a data file, detect its format, and return its rows. Call this off the event loop."""

import re
import sys
import zlib
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from claude_tui.attachments.text_decoder import NotTextError, decode_text
from claude_tui.errors import UsageError
from claude_tui.evals.dataset import structured_files, tables
from claude_tui.evals.dataset.columns import PROMPT_NAMES, ReadOptions
from claude_tui.evals.dataset.data_rows import MISSING, DataRow
from claude_tui.evals.dataset.prompt_template import normalize_column_name
from claude_tui.file_utils import expand_home
from claude_tui.text import one_line

MAX_FILE_BYTES = 200_000_000
_CODE_FENCE = re.compile(r"(\s*```\w*\n)(.*\n)```\s*", re.DOTALL)
_STARTS_AS_JSON = re.compile(r'\s*(\[\s*){0,2}\{\s*"[^"\n]*"\s*:|\s*\[\s*"[^\n]*"\s*(,|\]\s*\Z)')
_STARTS_AS_YAML = re.compile(
    r"(?:(?:#.{0,500}|---|[ ]{0,9})\n){0,50}"
    r"(?:-\s{1,9}\{?[\w\"]{1,40}:\s|\w{1,40}:\n(?:[ ]{0,9}\n)?[ ]{0,9}- \w{1,40}:\s)"
)
_NAMES_A_COLUMN = re.compile(r'[,;\t]"?(expected|rubric|answer)"?([,;\t]|$)', re.IGNORECASE)
_UNSUPPORTED_SUFFIXES = ("xml", "toml", "html", "htm", "ini", "sql")


def file_name(path: Path) -> str:
    return "standard input" if str(path) == "-" else one_line(path.name)


def read_rows(path: Path, options: ReadOptions, notify: Callable[[str], None]) -> Iterator[DataRow]:
    """Return an iterator over the rows of a data file, or of standard input if `path` is `-`.

    `notify` is called with any notice for the user, such as one about text above a table's header.
    """
    name = file_name(path)
    data = _read_bytes(path, name)
    wanted = list(dict.fromkeys(options.template.referenced_columns)) if options.template else PROMPT_NAMES
    given_names = [normalize_column_name(each) for each in options.columns]
    if data.startswith(b"PK\x03\x04"):
        return tables.workbook_rows(data, name, wanted, given_names, notify)
    if data.startswith(b"PAR1") and b"\0" in data:
        return structured_files.parquet_rows(data, name)
    try:
        decoded = decode_text(data, name)
    except NotTextError:
        raise UsageError(f"{name} is not text.", "If it is a spreadsheet, save it as .xlsx or CSV.") from None
    if not decoded.text.strip():
        raise UsageError(f"{name} is empty.")
    if decoded.note:
        notify(f"{name}: {decoded.note}.")
    text = decoded.text
    # The text was copied from a chat. Remove the code fence without changing the line numbers.
    if fenced := _CODE_FENCE.fullmatch(text):
        text = "\n" * fenced[1].count("\n") + fenced[2]
    if given_names:
        return tables.table_rows(text, tables.header_from_names(text, given_names), wanted)
    return parse_rows(text, name, wanted, notify)


def parse_rows(
    text: str, name: str, wanted: Collection[str], notify: Callable[[str], None]
) -> Iterator[DataRow]:
    """Return an iterator over the rows in the text of a data file that has one of the `wanted` columns."""

    def is_row(row: DataRow) -> bool:
        return any(row.get(column) is not MISSING for column in wanted)

    suffix = name.lower().removesuffix(".gz").rpartition(".")[2]
    has_table_suffix = suffix in ("csv", "tsv", "tab")
    if suffix in ("jsonl", "ndjson", "json") or (not has_table_suffix and _STARTS_AS_JSON.match(text)):
        return structured_files.json_rows(text, name, is_row, notify)
    if suffix in ("yaml", "yml") or (not has_table_suffix and _looks_like_yaml(text, wanted)):
        return structured_files.yaml_rows(text, name, is_row, notify)
    if suffix in _UNSUPPORTED_SUFFIXES or text.lstrip().startswith("<?xml"):
        raise UsageError(f"{name} is in a format that cannot be read.", "Save it as CSV, JSON Lines or YAML.")
    if header := _find_header(text, wanted, has_table_suffix):
        tables.notify_of_text_above(name, header, text.split("\n", header.line)[: header.line - 1], notify)
        return tables.table_rows(text, header, wanted)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not lines:
        raise UsageError(f"{name} is empty.")
    has_columns = len(lines) > 1 and all("\t" in line.strip() for _, line in lines)
    if has_table_suffix or has_columns or _NAMES_A_COLUMN.search(lines[0][1]):
        raise tables.missing_header_error(name, wanted, lines[0][1])
    return (DataRow(number, {"prompt": line}) for number, line in lines)


def _looks_like_yaml(text: str, wanted: Collection[str]) -> bool:
    """Return True if the text starts as a YAML list of objects that have one of the `wanted` keys."""
    keys = re.findall(r"(\w{1,40})\"?:\s", text[:5000].lower())
    return bool(_STARTS_AS_YAML.match(text)) and any(key in wanted or key == "vars" for key in keys)


def _find_header(text: str, wanted: Collection[str], has_table_suffix: bool) -> tables.Header | None:
    if wanted is not PROMPT_NAMES:
        return tables.find_header(text, wanted, has_table_suffix)
    if header := tables.find_header(text, ["prompt"], has_table_suffix):
        return header
    header = tables.find_header(text, wanted, has_table_suffix)
    if header and tables.has_data_above(text, header):
        return None
    if header and not has_table_suffix:
        # In a file of plain lines, "Question" or "Define input, output" is a prompt and not a header.
        first_line, _, rest = text.split("\n", header.line - 1)[-1].partition("\n")
        if header.separator not in rest[:100_000] or (
            f"{header.separator} " in first_line and not _NAMES_A_COLUMN.search(first_line.replace(" ", ""))
        ):
            return None
    return header


def _read_bytes(path: Path, name: str) -> bytes:
    """Return the content of a file or of standard input, unpacked if it is gzipped."""
    try:
        if str(path) == "-":
            data = sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
        else:
            with expand_home(path).open("rb") as file:
                data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise UsageError(f"Could not read {one_line(str(path), 500)}: {error.strerror}.") from None
    if data.startswith(b"\x1f\x8b") and len(data) <= MAX_FILE_BYTES:
        import gzip
        import io

        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise UsageError(f"{name} is a damaged or truncated gzip file.", "Download it again.") from None
    if len(data) > MAX_FILE_BYTES:
        raise UsageError(
            f"{name} is over the limit of {MAX_FILE_BYTES // 10**6} MB.", "Split it into smaller files."
        )
    if data.startswith(b"version https://git-lfs"):
        raise UsageError(
            f"{name} is only a Git LFS pointer to the data.", "Download the data with: git lfs pull"
        )
    return data
