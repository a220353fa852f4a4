"""`--attach URL` and the `fetch_url` tool. DNS is a stand-in, and every connection goes to loopback."""

import gzip
import io
import json
import socket
import threading

import pytest
from pypdf import PdfWriter

from claude_tui.attachments.html_to_markdown import page_to_markdown
from claude_tui.wire import download
from tests.importers.samples import png
from tests.support.cli import run_cli
from tests.support.proxies import Proxy
from tests.support.replies import Reply, tool_use

PAGE = """<!doctype html><title>Guide</title><header><a href="/">Home</a></header><nav>MENU</nav>
<main><h1>Retries <a href="#top">¶</a></h1><script>SCRIPT</script><p>See <a href="../faq?a=1">the café
FAQ</a>. <pre><code class="language-python">if a &lt; b:\n    print("```")</code><button>Copy</button></pre>
<table><tr><td>Type<td>Retry<tr><td>int | None<td>yes</table></main><footer>FOOTER</footer>"""
HTML = {"content-type": "text/html"}


@pytest.fixture(autouse=True)
def dns(bench, monkeypatch):
    """Return the stand-in resolver's table. Any connection outside loopback fails the test instead."""
    table = {"docs.test": ["127.0.0.1"], "wiki.test": ["127.0.0.1"]}
    connect = socket.socket.connect

    def resolve(host):
        if host in table:
            return table[host]
        return [answer[4][0] for answer in socket.getaddrinfo(host, None, flags=socket.AI_NUMERICHOST)]

    def connect_to_loopback(self, address):
        if address[0] != "127.0.0.1":
            pytest.fail(f"A connection to {address} was attempted.")
        return connect(self, address)

    monkeypatch.setattr(download, "resolve_host", resolve)
    monkeypatch.setattr(socket.socket, "connect", connect_to_loopback)
    bench.env(HTTP_PROXY=None, HTTPS_PROXY=None)
    return table


def serve(server, path, body, headers=HTML, status=200):
    server.route("GET", f"^{path}$", lambda request: (status, body, headers))
    return server.url.replace("127.0.0.1", "docs.test") + path


def pdf():
    writer, buffer = PdfWriter(), io.BytesIO()
    writer.add_blank_page(9, 9)
    writer.write(buffer)
    return buffer.getvalue()


def downloads(server):
    return [request for request in server.requests if request.method == "GET"]


def call_tool(api, url, *flags, **more):
    api.script(Reply(tool_use("fetch_url", {"url": url, **more}), stop_reason="tool_use"))
    result = run_cli("ask", "--tool", "fetch_url", *flags, "Read it")
    assert result.status == 0, result.err
    return api.calls[-1].body["messages"][-1]["content"][0]


@pytest.mark.parametrize(
    ("body", "headers"),
    [
        (PAGE.encode(), HTML),
        (PAGE.encode("cp1252"), {"content-type": "text/html; charset=ISO-8859-1"}),
        (PAGE.replace("\n", "\r\n").encode("utf-16"), HTML),
        (gzip.compress(PAGE.encode(), mtime=0), HTML | {"content-encoding": "gzip"}),
    ],
    ids=["utf-8", "latin-1", "utf-16", "gzip"],
)
def test_a_page_becomes_markdown_and_no_credential_is_sent(bench, api, body, headers):
    bench.write(".netrc", "default login me password secret")
    final = serve(api, "/guide/retries", body, headers)
    start = serve(api, "/old", b"", {"location": "/guide/retries", "set-cookie": "a=b"}, 301)
    site = start.removesuffix("/old")
    assert run_cli("ask", "--attach", start, "Read").status == 0
    assert api.calls[0].body["messages"][0]["content"][0]["text"] == (
        f'<file name="{final}">\n# Retries\n\nSee [the café FAQ]({site}/faq?a=1).\n\n'
        '````python\nif a < b:\n    print("```")\n````\n\n'
        "| Type | Retry |\n| --- | --- |\n| int \\| None | yes |\n</file>"
    )
    for request in downloads(api):
        assert not {"authorization", "x-api-key", "cookie"} & request.headers.keys()
        assert request.headers["host"].startswith("docs.test:")


@pytest.mark.parametrize(
    ("html", "markdown"),
    [
        ("10<sup>6</sup> H<sub>2</sub>O", "10<sup>6</sup> H<sub>2</sub>O"),
        ("<header><h1>Title</h1><p>Summary</header>", "# Title\n\nSummary"),
        ("<pre>$ <code>ls</code> or <code>pwd</code></pre>", "```\n$ ls or pwd\n```"),
        ("<table><tr><td><pre>1\n2</pre><td><pre>a | b\nc</pre></table>", "```\na | b\nc\n```"),
        (
            "<table><tr><th>Plan<th>Tier<th>Price<tr><td rowspan=2>Pro<td>A<td rowspan=2>9<tr><td>B</table>",
            "| Plan | Tier | Price |\n| --- | --- | --- |\n| Pro | A | 9 |\n| Pro | B | 9 |",
        ),
    ],
)
def test_converting_keeps_the_meaning(html, markdown):
    assert page_to_markdown(html, "https://docs.test/") == markdown


def test_pdfs_and_images_stay_what_they_are_as_attachments_and_as_results(bench, api):
    bench.configure(tools={"fetch_url": {"private_hosts": ["docs.test"]}})
    paper, picture = serve(api, "/a", pdf(), {}), serve(api, "/b", png(), {})
    (document,) = call_tool(api, paper, "--attach", paper, "--attach", picture)["content"]
    assert document["type"] == "document" and document["citations"] == {"enabled": True}
    kinds = [block["type"] for block in api.calls[0].body["messages"][0]["content"]]
    assert kinds == ["document", "text", "image", "text"]
    assert call_tool(api, picture)["content"][0]["type"] == "image"


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ((b"", {"location": "/bad"}, 302), "redirects more than 5 times"),
        ((b"", {"location": "file:///etc/passwd"}, 302), "not a valid http or https address"),
        ((b"", {"location": "http://me:pw@docs.test/"}, 302), "user name or password"),
        ((b"no", HTML, 403), "HTTP 403"),
        ((b"x" * 200_000, HTML), "larger than the limit"),
        ((gzip.compress(bytes(9_000_000)), HTML | {"content-encoding": "gzip"}), "larger than the limit"),
        (
            (gzip.compress(PAGE.encode())[:-20], HTML | {"content-encoding": "gzip"}),
            "could not be decompressed",
        ),
        ((b"<div id=app></div><script>go()</script>", HTML), "needs JavaScript"),
    ],
)
def test_a_page_that_cannot_be_used_is_refused_with_its_cause(api, monkeypatch, answer, words):
    monkeypatch.setattr(download, "MAX_BYTES", 100_000)
    result = run_cli("ask", "--attach", serve(api, "/bad", *answer), "Read")
    assert result.status and words in result.err and not api.calls


def test_a_server_that_never_answers_is_given_up(api, monkeypatch):
    monkeypatch.setattr(download, "MAX_SECONDS", 0.3)
    released = threading.Event()
    api.route("GET", "/slow", lambda request: released.wait(20) and (200, b"late"))
    result = run_cli("ask", "--attach", f"{api.url}/slow", "Read")
    released.set()
    assert "did not arrive within 0.3 s" in result.err


@pytest.mark.parametrize(
    "addresses",
    [
        *(
            [each]
            for each in ("127.0.0.1", "10.1.2.3", "192.168.0.9", "169.254.7.7", "100.64.0.1", "0.0.0.0")
        ),
        *([each] for each in ("::1", "fe80::1", "fd00::1", "::ffff:10.0.0.1", "64:ff9b::a00:1", "224.0.0.1")),
        ["11.22.33.44", "127.0.0.1"],
    ],
)
def test_the_tool_refuses_a_private_address_also_after_a_redirect(bench, api, dns, addresses):
    bench.configure(tools={"fetch_url": {"private_hosts": ["docs.test"]}})
    dns["wiki.test"] = addresses
    private = serve(api, "/private", b"PRIVATE").replace("docs.test", "wiki.test")
    for url in (private, serve(api, "/hop", b"", {"location": private}, 307)):
        result = call_tool(api, url)
        assert result["is_error"] and "private network" in json.dumps(result)
    assert [request.path for request in downloads(api)] == ["/hop"]


@pytest.mark.parametrize("host", ["127.0.0.1", "2130706433", "0x7f.1", "[::ffff:127.0.0.1]"])
def test_the_tool_refuses_loopback_however_it_is_spelled(api, host):
    assert "private network" in json.dumps(call_tool(api, serve(api, "/a", b"x").replace("docs.test", host)))
    assert not downloads(api)


def test_a_typed_address_cannot_redirect_to_another_private_host(api):
    start = serve(
        api, "/hop", b"", {"location": serve(api, "/a", b"x").replace("docs.test", "wiki.test")}, 302
    )
    assert "private network" in run_cli("ask", "--attach", start, "Read").err


def test_a_host_is_allowed_by_name_and_port_and_a_long_page_comes_in_pages(bench, api):
    url = serve(api, "/long", "a" * 50_000 + "THE END", {})
    bench.configure(tools={"fetch_url": {"private_hosts": ["docs.test:1"]}})
    assert call_tool(api, url)["is_error"]
    bench.configure(tools={"fetch_url": {"private_hosts": [url.split("/")[2].upper()]}})
    assert call_tool(api, url)["content"][0]["text"].endswith("a\n\n(This is page 1 of 2.)")
    assert "THE END" in call_tool(api, url, page=2)["content"][0]["text"]


def test_the_profiles_certificates_and_proxy_are_used(bench, server, secure, authority, dns):
    dns["secure.test"] = ["127.0.0.1"]
    url = serve(secure, "/page", PAGE.encode()).replace("docs.test", "secure.test")
    bench.connect("anthropic")
    assert "is not trusted" in run_cli("ask", "--attach", url, "Read").err
    bench.connect("anthropic", ca_file=str(authority.path))
    assert run_cli("ask", "--attach", url, "Read").status == 0
    wrong_name = run_cli("ask", "--attach", url.replace("secure.test", "docs.test"), "Read")
    assert "is not trusted" in wrong_name.err
    with Proxy("http", secure) as proxy:
        bench.env(HTTPS_PROXY=proxy.address, NO_PROXY=None)
        assert run_cli("ask", "--attach", f"{secure.url}/page", "Read").status == 0
        assert len(proxy.tunnels) == 1
