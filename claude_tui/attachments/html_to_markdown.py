"""Convert HTML to Markdown that keeps the headings, code, tables and links of a page's main content."""

import re
import warnings
from contextlib import suppress
from copy import copy
from urllib.parse import urljoin

from bs4 import BeautifulSoup, Tag
from markdownify import MarkdownConverter

from claude_tui.errors import UsageError

_NEVER_CONTENT = ("script", "style", "noscript", "template", "svg", "iframe", "nav", "dialog", "select")
_NAVIGATION_ROLES = ("navigation", "banner", "contentinfo", "search", "menu", "menubar")
# These tags hold a site's menus, unless they are inside the main content.
_SITE_FRAME = ("header", "footer", "aside")
_CODE_LANGUAGE = re.compile(r"(?:language|lang|highlight-source|highlight)-([\w+#]{1,30})")
_MAX_SPAN = 100
_PERMALINK_SIGNS = ("¶", "#", "§", "🔗", "\u200b", "")


def page_to_markdown(html: str, url: str) -> str:
    """Return the main content of the web page at `url` as Markdown, with absolute links.

    Scripts, styles and navigation are dropped. This can be slow, so call it off the event loop.
    """
    page = _parse(html)
    title = " ".join(page.title.get_text().split()) if page.title else ""
    if base := page.find("base", href=True):
        url = _absolute(url, str(base["href"]))
    _remove_navigation(page)
    marked_as_main = page.find_all("main") or page.find_all(role="main")
    has_one_main = len(marked_as_main) == 1 and marked_as_main[0].get_text().strip()
    content = marked_as_main[0] if has_one_main else page.body
    if content is None:
        return ""
    _make_links_absolute(content, url)
    markdown = _convert(content, url)
    if markdown and title and not content.find("h1"):
        return f"# {title}\n\n{markdown}"
    return markdown


def fragment_to_markdown(html: str, name: str) -> str:
    """Return all of `html` as Markdown. Error messages call it `name`."""
    return _convert(_parse(html), name)


def _parse(html: str) -> BeautifulSoup:
    with warnings.catch_warnings(action="ignore"):  # Beautiful Soup prints advice about XHTML.
        return BeautifulSoup(html, "lxml")


def _remove_navigation(page: BeautifulSoup) -> None:
    for tag in page.find_all(True):
        if tag.decomposed:
            continue
        is_frame = tag.name in _SITE_FRAME and not any(map(_is_content_area, tag.parents))
        is_frame = is_frame and not (tag.name == "header" and tag.h1)
        is_copy_button = tag.name == "button" and tag.get_text().strip().lower().startswith("copy")
        if tag.name in _NEVER_CONTENT or tag.get("role") in _NAVIGATION_ROLES or is_frame or is_copy_button:
            tag.decompose()


def _is_content_area(tag: Tag) -> bool:
    return tag.name in ("main", "article", "section") or tag.get("role") == "main"


def _make_links_absolute(content: Tag, url: str) -> None:
    """Rewrite the addresses of links and images, and drop those that mean nothing outside the page."""
    for link in content.find_all("a", href=True):
        address = str(link["href"])
        if address.startswith("#") and link.get_text().strip() in _PERMALINK_SIGNS:
            link.clear()
        link.attrs = {} if address.startswith(("#", "javascript:")) else {"href": _absolute(url, address)}
    for image in content.find_all("img", src=True):
        address = str(image["src"])
        image["src"] = "" if address.startswith("data:") else _absolute(url, address)


def _absolute(base: str, address: str) -> str:
    with suppress(ValueError):
        return urljoin(base, address.strip())
    return address


def _convert(content: Tag, name: str) -> str:
    converter = _Converter(
        heading_style="ATX",
        bullets="-",
        escape_underscores=False,
        escape_asterisks=False,
        sup_symbol="<sup>",
        sub_symbol="<sub>",
        table_infer_header=True,
        wrap=True,  # With no width, this joins the lines of each paragraph.
        wrap_width=None,
    )
    _simplify_tables(content)
    try:
        return str(converter.convert_soup(content)).strip()
    except RecursionError:
        raise UsageError(f"The content of {name} is nested too deeply to be converted to text.") from None


def _simplify_tables(content: Tag) -> None:
    """Repeat each cell that spans several rows, and turn tables that only lay out code into plain blocks."""
    for table in content.find_all("table"):
        rows = [row for row in table.find_all("tr") if row.find_parent("table") is table]
        if table.pre and not table.th:
            for tag in [
                table,
                *rows,
                *(cell for row in rows for cell in row.find_all("td", recursive=False)),
            ]:
                if re.fullmatch(r"[\d\s]*", tag.get_text()) and tag.name == "td":  # These are line numbers.
                    tag.clear()
                tag.name = "div"
            continue
        spanning: dict[int, tuple[Tag, int]] = {}  # The cell that covers a column, and its last row.
        for number, row in enumerate(rows):
            cells = [cell.extract() for cell in row.find_all(("td", "th"), recursive=False)][::-1]
            column = 0
            while cells or any(index >= column and last >= number for index, (_, last) in spanning.items()):
                above, last_row = spanning.get(column, (None, -1))
                if above and last_row >= number:
                    cell = copy(above)
                else:
                    cell = cells.pop() if cells else Tag(name="td")
                    spanning[column] = (cell, number + _span(cell, "rowspan") - 1)
                row.append(cell)
                column += _span(cell, "colspan")


def _span(cell: Tag, attribute: str) -> int:
    value = str(cell.get(attribute, ""))
    return max(1, min(int(value), _MAX_SPAN)) if value.isdecimal() and len(value) < 9 else 1


class _Converter(MarkdownConverter):
    """A converter that keeps code blocks and table cells intact, whatever characters they contain."""

    def convert_pre(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        longest_run = max(map(len, re.findall("`+", text)), default=0)
        fence = "`" * max(3, longest_run + 1)
        versions = el.find_all("code", recursive=False)  # A page may switch between versions of an example.
        is_only_versions = len(versions) > 1 and len(versions) == len(el.contents)
        code = ("\n\n".join(each.get_text() for each in versions) if is_only_versions else text).strip("\n")
        return f"\n\n{fence}{_code_language(el)}\n{code}\n{fence}\n\n" if code else ""

    def convert_td(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        return f" {table_cell(text)}" + " |" * _span(el, "colspan")

    convert_th = convert_td


def table_cell(text: str) -> str:
    """Return `text` in a form that stays inside one cell of a Markdown table."""
    return re.sub(r"\n+", "<br>", text.strip()).replace("|", "\\|")


def _code_language(pre: Tag) -> str:
    """Return the language that a class name on or near a `<pre>` element gives, or ""."""
    parent = pre.parent
    for tag in filter(None, [pre.code, pre, parent, parent and parent.parent]):
        for name in tag.get_attribute_list("class"):
            if match := _CODE_LANGUAGE.fullmatch(name or ""):
                return match[1]
    return ""
