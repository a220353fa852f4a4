"""Proxy and TLS settings for outgoing requests, and readable errors for connections that fail."""

import asyncio
import ipaddress
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urlsplit

from claude_tui.config.environment import get_variable
from claude_tui.errors import RequestError, UsageError
from claude_tui.text import decode_unicode, redact, register_secret
from claude_tui.wire import request_secrets

if TYPE_CHECKING:
    import ssl

    import httpx

CONNECT_SECONDS = 5
UNSENT = "unsent"  # A key in an error's details. True means that the request was never sent.
_CA_VARIABLES = ("SSL_CERT_FILE", "AWS_CA_BUNDLE", "REQUESTS_CA_BUNDLE", "NODE_EXTRA_CA_CERTS")
_PROXY_SCHEMES = ("http", "https", "socks5", "socks5h")


@dataclass(frozen=True)
class NetworkSettings:
    """The proxy and certificate settings of a connection.

    Chat requests and token requests all use this class, so that one configuration covers them all.
    """

    ca_file: str | None = None
    proxy: str | None = None
    # The profile's environment variables, which override those of the process.
    variables: Mapping[str, str] = field(default_factory=dict, repr=False)

    def proxy_for(self, url: str) -> str | None:
        """Return the URL of the proxy to use for `url`, or None to connect directly."""
        import urllib.request

        parts = urlsplit(url)
        if _is_metadata_service(parts.hostname or ""):
            return None
        if self.proxy:
            return _normalize_proxy_url(self.proxy, "The profile's proxy")
        profile_proxies = {
            name.lower().removesuffix("_proxy"): value
            for name, value in self.variables.items()
            if name.lower().endswith("_proxy")
        }
        proxies = urllib.request.getproxies() | profile_proxies
        scheme = parts.scheme if parts.scheme in proxies else "all"
        proxy = proxies.get(scheme)
        untyped_urllib: Any = urllib.request  # The type stubs lack `proxy_bypass_environment`.
        if profile_proxies:
            is_exempt = untyped_urllib.proxy_bypass_environment(parts.netloc, proxies)
        else:
            is_exempt = untyped_urllib.proxy_bypass(parts.netloc)
        if not proxy or is_exempt or _is_in_no_proxy_range(parts.hostname, proxies):
            return None
        return _normalize_proxy_url(proxy, f"{scheme.upper()}_PROXY")

    def create_ssl_context(self) -> "ssl.SSLContext":
        """Create an SSL context that trusts the system's certificates and any configured CA files."""
        import ssl

        import truststore

        context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        ca_files = {"ca_file": self.ca_file} | {
            name: self.variables.get(name, get_variable(name)) for name in _CA_VARIABLES
        }
        for origin, path in ca_files.items():
            try:
                if path:
                    context.load_verify_locations(cadata=_read_certificates(Path(path).expanduser()))
            except (OSError, RuntimeError, ValueError) as error:
                cause = getattr(error, "strerror", None) or error
                raise UsageError(
                    f"Could not use the CA file {path} ({origin}): {cause}.",
                    "It must hold certificates in PEM or DER form.",
                ) from None
        return context

    def create_async_client(self, url: str, *, is_bulk: bool = False) -> "httpx.AsyncClient":
        """Create an httpx client with the proxy and the trusted certificates that apply to `url`.

        Pass `is_bulk=True` for a client that will send many requests, all to the host of `url`.
        """
        import httpx

        from claude_tui.wire.socks_timeout import SocksTimeoutTransport

        address = self.proxy_for(url)
        if is_bulk and not address:
            from claude_tui.wire.bulk_transport import BulkTransport

            return httpx.AsyncClient(transport=BulkTransport(self.create_ssl_context()), trust_env=False)
        proxy = None
        transport_class = httpx.AsyncHTTPTransport
        if address:
            # An https proxy has a certificate of its own, which must be verified in the same way.
            proxy_context = self.create_ssl_context() if address.startswith("https:") else None
            proxy = httpx.Proxy(address, ssl_context=proxy_context)
            if address.startswith("socks"):
                transport_class = SocksTimeoutTransport
        return httpx.AsyncClient(
            transport=transport_class(verify=self.create_ssl_context(), proxy=proxy), trust_env=False
        )

    def fetch(
        self, method: str, url: str, headers: Mapping[str, str], body: bytes | None, timeout: float = 30
    ) -> "httpx.Response":
        """Send a single request, such as one for an access token, and wait for the response.

        This runs its own event loop, so it must not be called on the thread of the app's event loop.
        """
        import httpx

        async def exchange() -> httpx.Response:
            limits = httpx.Timeout(timeout, connect=min(timeout, CONNECT_SECONDS))
            async with self.create_async_client(url) as client:
                return await client.request(method, url, headers=headers, content=body, timeout=limits)

        request_secrets.register_header_secrets(headers)
        request_secrets.register_body_secrets(body)
        with self.translate_errors(url, timeout):
            return asyncio.run(exchange())

    @contextmanager
    def translate_errors(self, url: str, timeout: float) -> Iterator[None]:
        """Convert network exceptions in the `with` block to this app's errors, with advice for the user.

        `url` and `timeout` describe the request in the error messages.
        """
        import httpx
        from socksio import SOCKSError

        try:
            yield
        except httpx.InvalidURL as error:
            raise UsageError(f"{url} is not a valid URL: {error}") from None
        except (httpx.RequestError, SOCKSError, OSError) as error:
            raise self._to_request_error(error, url, timeout) from None

    def _to_request_error(self, error: Exception, url: str, timeout: float) -> RequestError:
        import httpx

        host = urlsplit(url).netloc
        cause = redact(describe_root_cause(error))
        if isinstance(error, httpx.ReadTimeout):
            return RequestError(
                f"{host} sent no data for {timeout:g} s.",
                "Try again, or increase idle_timeout in the profile.",
                kind="silence",
                retryable=True,
            )
        if "certificate" in cause.lower():
            return RequestError(
                f"The TLS certificate of {host} is not trusted: {cause}",
                "If your company inspects TLS, add its CA to the system's trust store, "
                "or set ca_file in the profile or SSL_CERT_FILE.",
                kind="tls",
            )
        if isinstance(
            error, httpx.ReadError | httpx.RemoteProtocolError | httpx.WriteError | httpx.DecodingError
        ):
            return RequestError(
                f"The connection to {host} was lost: {cause}", "Try again.", kind="connection", retryable=True
            )
        details = {UNSENT: isinstance(error, httpx.ConnectError | httpx.ConnectTimeout | httpx.ProxyError)}
        if proxy := self.proxy_for(url):
            return RequestError(
                f"Could not reach {host} through the proxy {without_password(proxy)}: {cause}",
                "Check the proxy's address and credentials (HTTPS_PROXY, ALL_PROXY or the profile's "
                "proxy), or list the host in NO_PROXY.",
                kind="proxy",
                details=details,
                retryable=not isinstance(error, httpx.ProxyError),
            )
        return RequestError(
            f"Could not reach {host}: {cause}",
            "Check the network, the VPN and the region or base URL. Behind a proxy, set HTTPS_PROXY.",
            kind="connection",
            details=details,
            retryable=True,
        )


def is_loopback(url: str) -> bool:
    """Return True if `url` points to this machine."""
    host = urlsplit(url).hostname
    address = _parse_ip_address(host)
    return host == "localhost" or bool(address and address.is_loopback)


def require_secure(url: str, allow_http: bool) -> None:
    """Raise `UsageError` if `url` is not https, unless it points to this machine or `allow_http` is true."""
    parts = urlsplit(url)
    if parts.scheme == "https" or allow_http or is_loopback(url):
        return
    raise UsageError(
        f"{url} uses plain http, so your credential would be sent unencrypted.",
        "Use https, or set allow_http = true in the profile.",
    )


def without_password(proxy: str) -> str:
    """Return a proxy's URL without its user name and password, so that it can be shown."""
    parts = urlsplit(proxy)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"


def _normalize_proxy_url(proxy: str, origin: str) -> str:
    """Return a proxy's URL in standard form: "host:8080" becomes "http://host:8080".

    Any password in the URL is registered as a secret, so that it is hidden in logs. If the URL is invalid,
    raise a `UsageError` that names `origin`, the place where the URL was configured.
    """
    scheme, _, rest = proxy.rpartition("://")
    # GNOME writes socks:// for a SOCKS5 proxy.
    scheme = {"": "http", "socks": "socks5"}.get(scheme.lower(), scheme.lower())
    try:
        parts = urlsplit(f"{scheme}://{rest}")
        register_secret(unquote(register_secret(parts.password or "")))
        if scheme in _PROXY_SCHEMES and parts.hostname and parts.port != 0:
            return parts.geturl()
    except ValueError:
        pass
    raise UsageError(f"{origin} is not a proxy address that can be used.", "Use http, https or socks5.")


def _read_certificates(path: Path) -> str | bytes:
    """Read a certificate file. Return text if it is in PEM format, or else the raw bytes (DER format)."""
    data = path.read_bytes()
    text = decode_unicode(data)
    blocks = re.findall(r"-----BEGIN CERTIFICATE-----[\sA-Za-z0-9+/=]+-----END CERTIFICATE-----", text)
    return "\n".join(line for block in blocks for line in block.splitlines()) or data


def _parse_ip_address(host: str | None) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host or "")
    except ValueError:
        return None


def _is_in_no_proxy_range(host: str | None, proxies: Mapping[str, str]) -> bool:
    """Return True if `host` is an IP address within a CIDR range in NO_PROXY. urllib ignores such ranges."""
    address = _parse_ip_address(host)
    for entry in proxies.get("no", "").split(","):
        try:
            if address and address in ipaddress.ip_network(entry.strip(), strict=False):
                return True
        except ValueError:
            continue
    return False


def _is_metadata_service(host: str) -> bool:
    """Return True if `host` is the metadata service that gives a cloud machine its credentials.

    A proxy cannot reach that service on the machine's behalf.
    """
    address = _parse_ip_address(host)
    return host == "metadata.google.internal" or bool(address and address.is_link_local)


def describe_root_cause(error: BaseException) -> str:
    """Return a short reason for a network error, such as "Connection refused" or "timed out"."""
    message = str(error)
    for _ in range(10):
        inner = error.__cause__ or error.__context__
        if inner is None:
            break
        error = inner
        if isinstance(error, ConnectionError) and error.errno:
            return os.strerror(error.errno)
        message = message or str(error)
    if message:
        return message
    return "timed out" if "Timeout" in type(error).__name__ else "no answer"
