"""Export chats as a single HTML file that has no scripts and loads no external resources."""

import base64
import re
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from itertools import chain, islice
from pathlib import Path

from claude_tui.attachments.images import image_format
from claude_tui.drawing_fallback import with_fallback
from claude_tui.export.export_options import ExportOptions
from claude_tui.export.markdown_to_html import LINK_RELATION, render_code, render_markdown, render_plain_text
from claude_tui.export.outline import build_outline
from claude_tui.export.safe_links import escape_url, is_safe_url
from claude_tui.export.turns import Column, ExportedTurn, Round, format_local_time
from claude_tui.model.parts import (
    AttachmentPart,
    CitedSource,
    OtherPart,
    Part,
    Picture,
    TextPart,
    Thinking,
    ToolCall,
    part_as_plain_text,
)
from claude_tui.model.session import Chat
from claude_tui.text import one_line, plural, printable

# This policy is a second line of defense, in case some markup ever gets through unescaped.
_CONTENT_SECURITY_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'"
)
_IMAGE_TYPES = ("image/png", "image/jpeg", "image/gif", "image/webp")
_HOST = re.compile(r"https?://(?:[^/?#]*@)?(?:www\.)?([^/?#]*)", re.IGNORECASE)

BlobMap = Mapping[str, bytes]  # The bytes of attachments, by SHA-256 hash.


def write(chats: Iterable[Chat], options: ExportOptions) -> Iterator[str]:
    """Yield the pieces of one HTML page that shows all the chats.

    The page includes a table of contents, except when it shows a single chat.
    """
    chats = iter(chats)
    first_chats = list(islice(chats, 2))
    is_single_chat = len(first_chats) == 1
    if is_single_chat:
        yield render_page_head(one_line(first_chats[0].session.title) or "Untitled")
    else:
        yield render_page_head("Chats")
    contents = []
    for number, chat in enumerate(chain(first_chats, chats), 1):
        title = one_line(chat.session.title) or "Untitled"
        day = format_local_time(chat.session.created_at)[:10]
        contents.append(f'<li><a href="#chat-{number}">{escape(title)}</a> <time>{day}</time></li>\n')
        yield from map(printable, _render_chat(chat, number))
    if not is_single_chat:
        # The table of contents is known only after the last chat. The style sheet moves it to the top.
        yield f"<nav><h1>{plural(len(contents), 'chat')}</h1>\n<ol>\n{''.join(contents)}</ol></nav>\n"
    yield "</body>\n</html>\n"


def render_page_head(title: str, extra_css: str = "") -> str:
    """Return the start of an HTML page, up to and including the `<body>` tag.

    `extra_css` is added after the built-in style sheet.
    """
    return f"""<!doctype html>
<html>
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_CONTENT_SECURITY_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="generator" content="claude-tui">
<title>{escape(title)}</title>
<style>
{Path(__file__).with_name("page.css").read_text("utf-8")}{extra_css}</style>
</head>
<body>
"""


def _render_chat(chat: Chat, number: int) -> Iterator[str]:
    document = build_outline(chat)
    yield f'<article id="chat-{number}">\n'
    yield (
        f'<header><h1 dir="auto">{escape(document.title)}</h1>'
        f"{_render_metadata(document.metadata)}</header>\n"
    )
    if document.system_prompt:
        yield _render_collapsed("System prompt", render_plain_text(document.system_prompt), "system")
    for entry in document.entries:
        if isinstance(entry, Round):
            yield _render_round(entry, chat.blobs)
        else:
            yield _render_turn(entry, chat.blobs)
    yield "</article>\n"


def _render_round(answers: Round, blobs: BlobMap) -> str:
    """Return HTML that shows several models' answers to one prompt side by side.

    A table of statistics follows the answers.
    """
    headings = "".join(f"<th>{heading}</th>" for heading in Round.HEADINGS)
    rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in answers.table_rows())
    body = "".join(f"<tr>{row}</tr>\n" for row in rows)
    panes = "".join(_render_pane(pane, blobs) for pane in answers.panes)
    return (
        f'<div class="panes" style="--panes: {len(answers.panes)}">\n{panes}</div>\n'
        f'<div class="scroll figures"><table><thead><tr>{headings}</tr></thead>\n{body}</table></div>\n'
    )


def _render_pane(pane: Column, blobs: BlobMap) -> str:
    badges = "".join(f' <span class="badge {badge}">{badge}</span>' for badge in pane.badges)
    body = "".join(_render_turn(turn, blobs) for turn in pane.turns) or '<p class="facts">No reply.</p>'
    winner_class = " chosen" if "winner" in pane.badges else ""
    return (
        f'<div class="pane{winner_class}"><h2><span>{escape(pane.label)}</span>{badges}</h2>\n{body}</div>\n'
    )


def _render_turn(turn: ExportedTurn, blobs: BlobMap) -> str:
    body = "".join(_render_part_or_source(part, turn, blobs) for part in turn.parts)
    if turn.kind == "summary":
        return _render_collapsed(turn.speaker, body, "system")
    if turn.sources:
        body += (
            f'<ol class="sources" aria-label="Sources">{"".join(map(_render_citation, turn.sources))}</ol>\n'
        )
    if turn.early_end:
        classes = "ending error" if turn.early_end.is_error else "ending"
        body += f'<p class="{classes}">{escape(turn.early_end.reason)}</p>\n'
    heading = f"<h2>{turn.speaker} <time>{turn.time}</time></h2>"
    return f'<section class="turn {turn.kind}">{heading}\n{body}{_render_metadata(turn.metadata)}</section>\n'


def _render_part_or_source(part: Part, turn: ExportedTurn, blobs: BlobMap) -> str:
    """Return the HTML for one piece of a message, such as a tool call.

    If the piece cannot be formatted, the HTML shows it as plain text.
    """
    return with_fallback(
        lambda: _render_part(part, turn, blobs), lambda: render_plain_text(part_as_plain_text(part))
    )


def _render_part(part: Part, turn: ExportedTurn, blobs: BlobMap) -> str:
    match part:
        case TextPart():
            if turn.kind == "prompt":
                html = render_plain_text(part.text)
            else:
                html = render_markdown(part.text, source_count=len(turn.sources))
            return f'<div class="prose" dir="auto">{html}</div>\n'
        case Thinking():
            return _render_collapsed("Thinking", render_markdown(part.text), "thinking")
        case ToolCall():
            body = render_code(part.input, part.language)
            if part.output:
                body += render_code(part.output)
            pictures = "".join(_render_picture(picture, blobs) for picture in part.pictures)
            classes = "tool error" if part.failed else "tool"
            return _render_collapsed(part.summary, body, classes) + pictures
        case AttachmentPart():
            return _render_attachment(part, blobs.get(str(part.block.get("sha256"))))
        case OtherPart():
            return _render_collapsed(part.summary, render_code(part.body), "tool")


def _render_attachment(part: AttachmentPart, data: bytes | None) -> str:
    """Return an attachment as HTML: an embedded image, a collapsed text file, or else only a caption."""
    block = part.block
    caption = escape(part.summary)
    if data and block.get("kind") == "image" and block.get("media_type") in _IMAGE_TYPES:
        image = _render_image(block["media_type"], base64.b64encode(data).decode(), str(block.get("name")))
        return f"<figure>{image}<figcaption>{caption}</figcaption></figure>\n"
    if data and block.get("kind") == "text":
        return _render_collapsed(part.summary, render_code(data.decode(errors="replace")), "file")
    return f'<p class="file">{caption}</p>\n'


def _render_picture(picture: Picture, blobs: BlobMap) -> str:
    """Return an image from a tool's result as HTML, or an empty string if its type is unsupported."""
    data = picture.read_bytes(blobs.get)
    media_type = f"image/{str(image_format(data)).lower()}"
    if media_type not in _IMAGE_TYPES:
        return ""
    return f"<figure>{_render_image(media_type, base64.b64encode(data).decode(), picture.name)}</figure>\n"


def _render_image(media_type: str, encoded: str, name: str) -> str:
    return f'<img src="data:{media_type};base64,{encoded}" alt="{escape(name)}">'


def _render_citation(source: CitedSource) -> str:
    """Return a list item for a cited source, with a link if the source's URL is safe to link to."""
    title = escape(source.title)
    if not is_safe_url(source.url):
        return f"<li>{title}</li>"
    host_match = _HOST.match(source.url)
    host = f" <span>{escape(host_match[1])}</span>" if host_match else ""
    return f'<li><a href="{escape(escape_url(source.url))}" rel="{LINK_RELATION}">{title}</a>{host}</li>'


def _render_collapsed(summary: str, body: str, classes: str) -> str:
    """Return a collapsed `<details>` element. `summary` is plain text, and `body` is HTML."""
    inside = f'<summary>{escape(summary)}</summary><div class="prose">{body}</div>'
    return f'<details class="{classes}">{inside}</details>\n'


def _render_metadata(facts: list[str]) -> str:
    return f'<p class="facts">{escape(" · ".join(facts))}</p>' if facts else ""
