"""Download a web page or a file from this machine, without credentials and within fixed limits.

An address that the user did not type may not lead into a private network. Each host is therefore resolved
and checked first, and the connection then goes to the checked IP address, so that a second DNS answer cannot
change it.
"""

import asyncio
import ipaddress
import socket
import zlib
from collections.abc import Collection
from typing import NamedTuple

import httpx

from claude_tui import __version__
from claude_tui.errors import AppError, UsageError
from claude_tui.text import one_line
from claude_tui.threads import in_thread
from claude_tui.wire.proxy_and_tls import CONNECT_SECONDS, NetworkSettings

MAX_BYTES = 20_000_000
MAX_SECONDS = 30.0
MAX_REDIRECTS = 5
_HEADERS = {
    "user-agent": f"claude-tui/{__version__}",
    "accept": "text/markdown, text/html;q=0.9, */*;q=0.8",
    "accept-encoding": "gzip",
}
_NAT64 = ipaddress.ip_network("64:ff9b::/96")
_LOCAL_SUFFIXES = (".localhost", ".local", ".internal")


class Download(NamedTuple):
    """The response to a download."""

    url: str  # The address after any redirects.
    media_type: str
    charset: str | None
    data: bytes


async def download(
    address: str, network: NetworkSettings, private_hosts: Collection[str], *, is_typed: bool = False
) -> Download:
    """Download `address`, following redirects. Raise `AppError` if that fails or is not allowed.

    A host with a private, loopback or link-local IP address is refused, unless it is in `private_hosts` as
    "host" or "host:port". If `is_typed` is true, the user typed the address, so its own host is allowed too.
    """
    url = parse_url(address)
    allowed_hosts = {host.lower() for host in private_hosts}
    if is_typed:
        allowed_hosts.add(url.host)
    try:
        async with asyncio.timeout(MAX_SECONDS):
            for _ in range(MAX_REDIRECTS + 1):
                answer = await _request(url, network, allowed_hosts)
                if isinstance(answer, Download):
                    return answer
                url = parse_url(answer, url)
    except TimeoutError:
        raise AppError(f"{one_line(address)} did not arrive within {MAX_SECONDS:g} s.") from None
    raise AppError(f"{one_line(address)} redirects more than {MAX_REDIRECTS} times.")


def parse_url(address: str, base: httpx.URL | None = None) -> httpx.URL:
    """Parse a web address, which may be relative to `base`. Raise `UsageError` if it cannot be fetched."""
    try:
        url = base.join(address) if base else httpx.URL(address)
        is_valid = url.scheme in ("http", "https") and url.host and 0 <= (url.port or 0) < 2**16
    except (httpx.InvalidURL, ValueError):
        is_valid = False
    if not is_valid:
        raise UsageError(f"{one_line(address)} is not a valid http or https address.")
    if url.userinfo:
        raise UsageError(
            f"The address on {url.host} contains a user name or password, and those are never sent.",
            "Download the file yourself, and attach it.",
        )
    return url


async def _request(
    url: httpx.URL, network: NetworkSettings, allowed_hosts: Collection[str]
) -> Download | str:
    """Send one request. Return the download, or the address that the server redirects to."""
    destinations = await in_thread(lambda: _checked_destinations(url, network, allowed_hosts))
    # Each request has a new client, so that no cookie is carried to the next one.
    async with await in_thread(lambda: network.create_async_client(str(url))) as client:
        with network.translate_errors(str(url), MAX_SECONDS):
            response = await _connect(client, url, destinations)
            if response.has_redirect_location:
                return str(response.headers["location"])
            if not response.is_success:
                needs_sign_in = response.status_code in (401, 403)
                raise AppError(
                    f"{one_line(str(url))} answered HTTP {response.status_code} "
                    f"{one_line(response.reason_phrase)}.",
                    "No credentials are sent. Save the page, and attach the file." if needs_sign_in else "",
                )
            data = await _read_body(response, one_line(str(url)))
    media_type = response.headers.get("content-type", "").partition(";")[0].strip().lower()
    return Download(str(url), media_type, response.charset_encoding, data)


async def _connect(
    client: httpx.AsyncClient, url: httpx.URL, destinations: list[httpx.URL]
) -> httpx.Response:
    """Request `url` from the first of `destinations` that accepts a connection."""
    request = httpx.Request(
        "GET",
        destinations[0],
        headers=_HEADERS | {"host": url.netloc.decode()},
        extensions={"timeout": httpx.Timeout(None, connect=CONNECT_SECONDS).as_dict()},
    )
    if destinations[0] != url:  # The certificate is checked against the host's name, not its IP address.
        request.extensions["sni_hostname"] = url.raw_host.decode()
    try:
        return await client.send(request, stream=True)
    except (httpx.ConnectError, httpx.ConnectTimeout):
        if len(destinations) == 1:
            raise
        return await _connect(client, url, destinations[1:])


def resolve_host(host: str) -> list[str]:
    """Look up the IP addresses of a host, with IPv4 first. Call this off the event loop."""
    answers = sorted(socket.getaddrinfo(host, None, type=socket.SOCK_STREAM), key=lambda answer: answer[0])
    return list(dict.fromkeys(str(answer[4][0]) for answer in answers))


def _checked_destinations(
    url: httpx.URL, network: NetworkSettings, allowed_hosts: Collection[str]
) -> list[httpx.URL]:
    """Return the URLs to connect to in order to fetch `url`. Raise `AppError` if its host is not allowed."""
    is_allowed = url.host in allowed_hosts or url.netloc.decode() in allowed_hosts
    has_proxy = network.proxy_for(str(url)) is not None
    if is_allowed and has_proxy:
        return [url]
    try:
        addresses = resolve_host(url.raw_host.decode())
    except (OSError, UnicodeError):
        if not has_proxy:
            raise AppError(f"The host {url.host} was not found.", "Check the address.") from None
        addresses = []  # In some company networks, only the proxy can resolve public names.
    name = url.host.rstrip(".")
    has_local_name = not addresses and ("." not in name or name.endswith(_LOCAL_SUFFIXES))
    if not is_allowed and (has_local_name or not all(map(_is_public, addresses))):
        raise UsageError(
            f"{one_line(str(url))} was not fetched, because {url.host} is on this machine or a "
            "private network.",
            "To allow it, add the host to private_hosts under [tools.fetch_url] in the settings.",
        )
    return [url] if has_proxy else [url.copy_with(host=address) for address in addresses[:4]]


def _is_public(text: str) -> bool:
    address = ipaddress.ip_address(text)
    if isinstance(address, ipaddress.IPv6Address):  # Several kinds of IPv6 address contain an IPv4 address.
        if address in _NAT64:
            address = ipaddress.IPv4Address(address.packed[-4:])
        else:
            address = address.ipv4_mapped or address.sixtofour or address
    return address.is_global and not (address.is_multicast or address.is_reserved)


async def _read_body(response: httpx.Response, name: str) -> bytes:
    """Read and decompress the response's body. httpx would not limit the decompressed size."""
    too_large = AppError(f"{name} is larger than the limit of {MAX_BYTES // 10**6} MB.")
    length = response.headers.get("content-length", "")
    if length.isdecimal() and int(length) > MAX_BYTES:
        raise too_large
    body = bytearray()
    async for chunk in response.aiter_raw():
        body += chunk
        if len(body) > MAX_BYTES:
            raise too_large
    encoding = response.headers.get("content-encoding", "").lower()
    if encoding in ("", "identity"):
        return bytes(body)
    decompressor = zlib.decompressobj(zlib.MAX_WBITS | 32)
    try:
        data = decompressor.decompress(body, MAX_BYTES + 1)
    except zlib.error:
        data = b""
    if len(data) > MAX_BYTES:
        raise too_large
    if not decompressor.eof:
        raise AppError(f"{name} could not be decompressed ({one_line(encoding, 20)}).")
    return data
