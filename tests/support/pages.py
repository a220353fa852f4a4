"""What a browser would show of a page."""

from html.parser import HTMLParser


class _Visible(HTMLParser):
    def __init__(self):
        super().__init__()
        self.pieces, self._hidden = [], False

    def handle_starttag(self, tag, attrs):
        self._hidden |= tag in ("style", "annotation", "title")
        self.pieces += [f"{value}. " for name, value in attrs if name == "value"]
        self.pieces += [f"{value}\n" for name, value in attrs if name == "data-language"]

    def handle_endtag(self, tag):
        self._hidden &= tag not in ("style", "annotation", "title")
        self.pieces += [" "] if tag in ("td", "th") else []

    def handle_data(self, data):
        self.pieces += [] if self._hidden else [data]


def visible_text(html):
    parser = _Visible()
    parser.feed(html)
    return "".join(parser.pieces)
