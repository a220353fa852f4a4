"""One HTML file with no script and no outside resource."""

import base64
import re
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from itertools import chain, islice
from pathlib import Path

from claude_tui.attachments.images import image_format
from claude_tui.drawing_fallback import with_fallback
from claude_tui.export.export_options import ExportOptions
from claude_tui.export.markdown_to_html import LINK_RELATION, as_typed, code, prose
from claude_tui.export.outline import outline
from claude_tui.export.safe_links import is_link, quoted
from claude_tui.export.turns import Column, ExportedTurn, Round, local_time
from claude_tui.model.parts import (
    AttachmentPart,
    CitedSource,
    OtherPart,
    Part,
    Picture,
    TextPart,
    Thinking,
    ToolCall,
    source_of,
)
from claude_tui.model.session import Chat
from claude_tui.text import one_line, plural, printable

# A second line of defence, should any markup ever slip through.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'"
_IMAGE_TYPES = ("image/png", "image/jpeg", "image/gif", "image/webp")
_HOST = re.compile(r"https?://(?:[^/?#]*@)?(?:www\.)?([^/?#]*)", re.IGNORECASE)

BlobMap = Mapping[str, bytes]


def write(chats: Iterable[Chat], options: ExportOptions) -> Iterator[str]:
    chats = iter(chats)
    opening = list(islice(chats, 2))
    alone = len(opening) == 1
    yield head((one_line(opening[0].session.title) or "Untitled") if alone else "Chats")
    contents = []
    for number, chat in enumerate(chain(opening, chats), 1):
        title, day = one_line(chat.session.title) or "Untitled", local_time(chat.session.created_at)[:10]
        contents.append(f'<li><a href="#chat-{number}">{escape(title)}</a> <time>{day}</time></li>\n')
        yield from map(printable, _chat(chat, number))
    if not alone:  # known only now; the style sheet moves it to the top
        yield f"<nav><h1>{plural(len(contents), 'chat')}</h1>\n<ol>\n{''.join(contents)}</ol></nav>\n"
    yield "</body>\n</html>\n"


def head(title: str, more_style: str = "") -> str:
    return f"""<!doctype html>
<html>
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="generator" content="claude-tui">
<title>{escape(title)}</title>
<style>
{Path(__file__).with_name("page.css").read_text("utf-8")}{more_style}</style>
</head>
<body>
"""


def _chat(chat: Chat, number: int) -> Iterator[str]:
    document = outline(chat)
    yield f'<article id="chat-{number}">\n'
    yield f'<header><h1 dir="auto">{escape(document.title)}</h1>{_facts(document.facts)}</header>\n'
    if document.system:
        yield _folded("System prompt", as_typed(document.system), "system")
    for entry in document.entries:
        yield _round(entry, chat.blobs) if isinstance(entry, Round) else _turn(entry, chat.blobs)
    yield "</article>\n"


def _round(answers: Round, blobs: BlobMap) -> str:
    headings = "".join(f"<th>{heading}</th>" for heading in Round.HEADINGS)
    rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in answers.rows())
    body = "".join(f"<tr>{row}</tr>\n" for row in rows)
    panes = "".join(_pane(pane, blobs) for pane in answers.panes)
    return (
        f'<div class="panes" style="--panes: {len(answers.panes)}">\n{panes}</div>\n'
        f'<div class="scroll figures"><table><thead><tr>{headings}</tr></thead>\n{body}</table></div>\n'
    )


def _pane(pane: Column, blobs: BlobMap) -> str:
    badges = "".join(f' <span class="badge {mark}">{mark}</span>' for mark in pane.marks)
    body = "".join(_turn(turn, blobs) for turn in pane.speeches) or '<p class="facts">No reply.</p>'
    chosen = " chosen" if "winner" in pane.marks else ""
    return f'<div class="pane{chosen}"><h2><span>{escape(pane.label)}</span>{badges}</h2>\n{body}</div>\n'


def _turn(turn: ExportedTurn, blobs: BlobMap) -> str:
    body = "".join(_part_or_source(part, turn, blobs) for part in turn.parts)
    if turn.kind == "summary":
        return _folded(turn.speaker, body, "system")
    if turn.sources:
        body += f'<ol class="sources" aria-label="Sources">{"".join(map(_source, turn.sources))}</ol>\n'
    if turn.ending:
        classes = "ending error" if turn.ending.is_error else "ending"
        body += f'<p class="{classes}">{escape(turn.ending.what)}</p>\n'
    heading = f"<h2>{turn.speaker} <time>{turn.time}</time></h2>"
    return f'<section class="turn {turn.kind}">{heading}\n{body}{_facts(turn.facts)}</section>\n'


def _part_or_source(part: Part, turn: ExportedTurn, blobs: BlobMap) -> str:
    return with_fallback(lambda: _part(part, turn, blobs), lambda: as_typed(source_of(part)))


def _part(part: Part, turn: ExportedTurn, blobs: BlobMap) -> str:
    match part:
        case TextPart():
            html = (
                as_typed(part.text) if turn.kind == "prompt" else prose(part.text, sources=len(turn.sources))
            )
            return f'<div class="prose" dir="auto">{html}</div>\n'
        case Thinking():
            return _folded("Thinking", prose(part.text), "thinking")
        case ToolCall():
            body = code(part.input, part.language) + (code(part.output) if part.output else "")
            pictures = "".join(_picture(each, blobs) for each in part.pictures)
            return _folded(part.summary, body, "tool error" if part.failed else "tool") + pictures
        case AttachmentPart():
            return _attachment(part, blobs.get(str(part.block.get("sha256"))))
        case OtherPart():
            return _folded(part.summary, code(part.body), "tool")


def _attachment(part: AttachmentPart, data: bytes | None) -> str:
    block, caption = part.block, escape(part.summary)
    if data and block.get("kind") == "image" and block.get("media_type") in _IMAGE_TYPES:
        image = _image(block["media_type"], base64.b64encode(data).decode(), str(block.get("name")))
        return f"<figure>{image}<figcaption>{caption}</figcaption></figure>\n"
    if data and block.get("kind") == "text":
        return _folded(part.summary, code(data.decode(errors="replace")), "file")
    return f'<p class="file">{caption}</p>\n'


def _picture(picture: Picture, blobs: BlobMap) -> str:
    data = picture.data(blobs.get)
    if (media_type := f"image/{str(image_format(data)).lower()}") not in _IMAGE_TYPES:
        return ""
    return f"<figure>{_image(media_type, base64.b64encode(data).decode(), picture.name)}</figure>\n"


def _image(media_type: str, encoded: str, name: str) -> str:
    return f'<img src="data:{media_type};base64,{encoded}" alt="{escape(name)}">'


def _source(source: CitedSource) -> str:
    title = escape(source.title)
    if not is_link(source.url):
        return f"<li>{title}</li>"
    host = f" <span>{escape(found[1])}</span>" if (found := _HOST.match(source.url)) else ""
    return f'<li><a href="{escape(quoted(source.url))}" rel="{LINK_RELATION}">{title}</a>{host}</li>'


def _folded(summary: str, body: str, kind: str) -> str:
    inside = f'<summary>{escape(summary)}</summary><div class="prose">{body}</div>'
    return f'<details class="{kind}">{inside}</details>\n'


def _facts(facts: list[str]) -> str:
    return f'<p class="facts">{escape(" · ".join(facts))}</p>' if facts else ""
