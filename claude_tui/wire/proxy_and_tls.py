"""The way out of this machine: proxies, trusted certificates, and what it means when a connection fails."""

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

from claude_tui.config.environment import variable
from claude_tui.errors import RequestError, UsageError
from claude_tui.text import decoded, redact, secret
from claude_tui.wire import request_secrets

if TYPE_CHECKING:
    import ssl

    import httpx

CONNECT_SECONDS = 5
UNSENT = "unsent"  # in a problem's details: the request never left
_CA_VARIABLES = ("SSL_CERT_FILE", "AWS_CA_BUNDLE", "REQUESTS_CA_BUNDLE", "NODE_EXTRA_CA_CERTS")
_PROXY_SCHEMES = ("http", "https", "socks5", "socks5h")


@dataclass(frozen=True)
class NetworkSettings:
    """Chat requests and every token request go through here, so one set-up serves them all."""

    ca_file: str | None = None
    proxy: str | None = None
    variables: Mapping[str, str] = field(default_factory=dict, repr=False)  # over the shell's

    def proxy_for(self, url: str) -> str | None:
        import urllib.request

        parts = urlsplit(url)
        if _is_metadata_service(parts.hostname or ""):
            return None
        proxy, origin = self.proxy, "The profile's proxy"
        if not proxy:
            own = {
                name.lower().removesuffix("_proxy"): value
                for name, value in self.variables.items()
                if name.lower().endswith("_proxy")
            }
            proxies = urllib.request.getproxies() | own
            scheme = parts.scheme if parts.scheme in proxies else "all"
            proxy, origin = proxies.get(scheme), f"{scheme.upper()}_PROXY"
            bypass: Any = urllib.request  # its stubs lack the function that takes a table
            exempt = (
                bypass.proxy_bypass_environment(parts.netloc, proxies)
                if own
                else bypass.proxy_bypass(parts.netloc)
            )
            if not proxy or exempt or _in_exempt_range(parts.hostname, proxies):
                return None
        return _usable_proxy(proxy, origin)

    def trust(self) -> "ssl.SSLContext":
        """The operating system's certificates, plus any CA file."""
        import ssl

        import truststore

        context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        named = {"ca_file": self.ca_file} | {
            name: self.variables.get(name, variable(name)) for name in _CA_VARIABLES
        }
        for origin, path in named.items():
            try:
                if path:
                    context.load_verify_locations(cadata=_certificates(Path(path).expanduser()))
            except (OSError, RuntimeError, ValueError) as error:
                cause = getattr(error, "strerror", None) or error
                raise UsageError(
                    f"Could not use the CA file {path} ({origin}): {cause}.",
                    "It must hold certificates in PEM or DER form.",
                ) from None
        return context

    def async_client(self, url: str) -> "httpx.AsyncClient":
        import httpx

        from claude_tui.wire.socks_timeout import Transport

        address = self.proxy_for(url)
        secure = address is not None and address.startswith("https:")  # its own certificate needs our trust
        proxy = httpx.Proxy(address, ssl_context=self.trust() if secure else None) if address else None
        kind = Transport if address and address.startswith("socks") else httpx.AsyncHTTPTransport
        return httpx.AsyncClient(transport=kind(verify=self.trust(), proxy=proxy), trust_env=False)

    def fetch(
        self, method: str, url: str, headers: Mapping[str, str], body: bytes | None, timeout: float = 30
    ) -> "httpx.Response":
        """One blocking request, for tokens. It must not be made on the event loop's thread."""
        import httpx

        async def exchange() -> httpx.Response:
            limits = httpx.Timeout(timeout, connect=min(timeout, CONNECT_SECONDS))
            async with self.async_client(url) as client:
                return await client.request(method, url, headers=headers, content=body, timeout=limits)

        request_secrets.remember_headers(headers)
        request_secrets.remember_fields(body)
        with self.explained(url, timeout):
            return asyncio.run(exchange())

    @contextmanager
    def explained(self, url: str, patience: float) -> Iterator[None]:
        """Turns the errors of httpx into ours."""
        import httpx
        from socksio import SOCKSError

        try:
            yield
        except httpx.InvalidURL as error:
            raise UsageError(f"{url} is not a valid URL: {error}") from None
        except (httpx.RequestError, SOCKSError, OSError) as error:
            raise self._explain(error, url, patience) from None

    def _explain(self, error: Exception, url: str, patience: float) -> RequestError:
        import httpx

        host, cause = urlsplit(url).netloc, redact(root_cause(error))
        if isinstance(error, httpx.ReadTimeout):
            return RequestError(
                f"{host} fell silent for {patience:g} s.",
                "Try again, or raise idle_timeout in the profile.",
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
                f"The connection to {host} broke: {cause}", "Try again.", kind="connection", retryable=True
            )
        details = {UNSENT: isinstance(error, httpx.ConnectError | httpx.ConnectTimeout | httpx.ProxyError)}
        if proxy := self.proxy_for(url):
            return RequestError(
                f"Could not reach {host} through the proxy {without_password(proxy)}: {cause}",
                "Check the proxy's address and sign-in (HTTPS_PROXY, ALL_PROXY or the profile's proxy), "
                "or list the host in NO_PROXY.",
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
    host = urlsplit(url).hostname
    address = _ip_address(host)
    return host == "localhost" or bool(address and address.is_loopback)


def require_secure(url: str, allow_http: bool) -> None:
    parts = urlsplit(url)
    if parts.scheme == "https" or allow_http or is_loopback(url):
        return
    raise UsageError(
        f"{url} is plain http, so the credential would travel unencrypted.",
        "Use https, or set allow_http = true in the profile.",
    )


def without_password(proxy: str) -> str:
    parts = urlsplit(proxy)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"


def _usable_proxy(proxy: str, origin: str) -> str:
    scheme, _, rest = proxy.rpartition("://")
    scheme = {"": "http", "socks": "socks5"}.get(scheme.lower(), scheme.lower())  # GNOME writes socks://
    try:
        parts = urlsplit(f"{scheme}://{rest}")
        secret(unquote(secret(parts.password or "")))
        if scheme in _PROXY_SCHEMES and parts.hostname and parts.port != 0:
            return parts.geturl()
    except ValueError:
        pass
    raise UsageError(f"{origin} is not a proxy address that can be used.", "Use http, https or socks5.")


def _certificates(path: Path) -> str | bytes:
    data = path.read_bytes()
    text = decoded(data)
    blocks = re.findall(r"-----BEGIN CERTIFICATE-----[\sA-Za-z0-9+/=]+-----END CERTIFICATE-----", text)
    return "\n".join(line for block in blocks for line in block.splitlines()) or data


def _ip_address(host: str | None) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host or "")
    except ValueError:
        return None


def _in_exempt_range(host: str | None, proxies: Mapping[str, str]) -> bool:
    """NO_PROXY may hold CIDR ranges, which urllib does not read."""
    address = _ip_address(host)
    for entry in proxies.get("no", "").split(","):
        try:
            if address and address in ipaddress.ip_network(entry.strip(), strict=False):
                return True
        except ValueError:
            continue
    return False


def _is_metadata_service(host: str) -> bool:
    """A cloud machine's own credential service, which no proxy can reach on its behalf."""
    address = _ip_address(host)
    return host == "metadata.google.internal" or bool(address and address.is_link_local)


def root_cause(error: BaseException) -> str:
    said = str(error)
    for _ in range(10):
        if (inner := error.__cause__ or error.__context__) is None:
            break
        error = inner
        if isinstance(error, ConnectionError) and error.errno:
            return os.strerror(error.errno)
        said = said or str(error)
    return said or ("timed out" if "Timeout" in type(error).__name__ else "no answer")
