"""The proxy and certificate settings that apply to one URL. No other setting is even parsed."""

import ipaddress
import re
import socket
import ssl
import subprocess
import sys
import urllib.request
from contextlib import suppress

import httpx

from hushtally_client._exceptions import Unreachable

_SO_NOSIGPIPE = 0x1022  # From macOS's <sys/socket.h>. Python's `socket` has no name for it.


def http_transport(url: str) -> httpx.BaseTransport:
    """A transport for requests to `url`. Raises Unreachable, naming the setting that is wrong."""
    target = httpx.URL(url)
    try:
        # Plain HTTP needs no authorities, so it gets a context that trusts none.
        plain = target.scheme == "http"
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) if plain else httpx.create_ssl_context()
    except (OSError, ValueError) as error:
        raise Unreachable(
            f"the certificate settings can't be used ({type(error).__name__}): "
            "check SSL_CERT_FILE, SSL_CERT_DIR and SSLKEYLOGFILE"
        ) from None
    setting, proxy = proxy_for(target)
    # macOS sends SIGPIPE to the whole process, so blocking it in one thread is not enough there.
    options = [(socket.SOL_SOCKET, _SO_NOSIGPIPE, 1)] if sys.platform == "darwin" else None
    try:
        return httpx.HTTPTransport(verify=context, proxy=proxy, socket_options=options)
    except (httpx.InvalidURL, ImportError, ValueError) as error:
        # The error's text might quote the proxy's password.
        remedy = "install httpx[socks]" if isinstance(error, ImportError) else "check its URL"
        raise Unreachable(f"the proxy in {setting} can't be used: {remedy}") from None


def proxy_for(target: httpx.URL) -> tuple[str, str | None]:
    """The name of the setting that applies, and its proxy."""
    from_environment = urllib.request.getproxies_environment()
    proxies = from_environment or _system_proxies()
    key = target.scheme if proxies.get(target.scheme) else "all"
    proxy = proxies.get(key, "").strip()
    if not proxy or any(_exempts(rule, target) for rule in proxies.get("no", "").split(",")):
        return "", None
    setting = f"{key.upper()}_PROXY" if from_environment else "the system's settings"
    return setting, proxy if "://" in proxy else f"http://{proxy}"


def _exempts(rule: str, target: httpx.URL) -> bool:
    """Whether an item of NO_PROXY (*, a network, or a domain with any port) covers the URL."""
    scheme, _, rule = rule.strip().rpartition("://")
    if scheme not in ("", "all", target.scheme):
        return False
    with suppress(ValueError):
        return ipaddress.ip_address(target.host) in ipaddress.ip_network(rule, strict=False)
    host = f"[{target.host}]" if ":" in target.host else target.host
    place = f"{host}:{target.port or (443 if target.scheme == 'https' else 80)}"
    rule = rule.rstrip("/").removeprefix("*.")
    return bool(urllib.request.proxy_bypass_environment(place, {"no": rule}))  # type: ignore[attr-defined]


def _system_proxies() -> dict[str, str]:
    if sys.platform != "darwin":
        return urllib.request.getproxies()  # On Windows, this reads the registry.
    # urllib would call a system framework that can crash a forked process, so another one asks.
    try:
        command = ["/usr/sbin/scutil", "--proxy"]
        text = subprocess.run(command, capture_output=True, text=True, timeout=5).stdout
    except (OSError, ValueError, subprocess.SubprocessError):
        return {}
    found = dict(re.findall(r"^  (HTTPS?(?:Enable|Proxy|Port)) : (\S+)$", text, re.MULTILINE))
    return {
        kind.lower(): f"{found[f'{kind}Proxy']}:{found.get(f'{kind}Port', 80)}"
        for kind in ("HTTP", "HTTPS")
        if found.get(f"{kind}Enable") == "1" and f"{kind}Proxy" in found
    }
