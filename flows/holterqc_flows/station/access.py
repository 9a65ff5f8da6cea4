"""Decide who may use the station. Every request passes here first."""

import ipaddress
import secrets
from dataclasses import dataclass, field
from urllib.parse import quote, urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from holterqc_storage import files
from holterqc_storage.errors import InputError

USER_HEADER, SECRET_HEADER = "X-Forwarded-User", "X-Holterqc-Secret"
MAX_NAME = 100

_POLICY = "default-src 'none'; {}; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
WITHOUT_SCRIPTS = {"Content-Security-Policy": _POLICY.format("style-src 'unsafe-inline'; img-src 'self' data:")}
"""These are the headers for a page from the output folder, which has its style within it and may run nothing."""

_SECRET_LENGTHS = range(32, 257)
_HEADERS = {
    "Content-Security-Policy": _POLICY.format("script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:"),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        raise InputError(f"--host takes an IP address, not {host!r}.") from None


def is_name(user: str) -> bool:
    return 0 < len(user.strip()) <= MAX_NAME and user.isprintable()


def _same(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(errors="replace"), secret.encode())


@dataclass
class ByLink:
    """This admits one person at this machine, by a link whose token becomes a cookie."""

    address: str
    user: str
    token: str = field(default_factory=secrets.token_urlsafe)
    once: str = field(default_factory=secrets.token_urlsafe)
    """The browser that the station starts gets this single-use token, since other users can read a command line."""

    @property
    def origins(self) -> tuple[str, ...]:
        port = self.address.rpartition(":")[2]
        return tuple(f"http://{address}".removesuffix(":80") for address in (self.address, f"localhost:{port}"))

    def link(self, token: str = "") -> str:
        return f"{self.origins[0]}/?token={token or self.token}"

    def admit(self, request: Request) -> str | Response:
        """Return the user's name, or else the redirect or refusal to answer with."""
        cookie = f"holterqc-{self.address.rpartition(':')[2]}"  # cookies do not tell ports apart
        given = request.query_params.get("token", "")
        if _same(given, self.token) or _same(given, self.once):
            self.once = secrets.token_urlsafe()
            query = request.url.remove_query_params("token").query
            answer = RedirectResponse(f"/{quote(request.url.path.lstrip('/'))}{query and '?'}{query}", 303)
            answer.set_cookie(cookie, self.token, httponly=True, samesite="lax")
            return answer
        if _same(request.cookies.get(cookie, ""), self.token):
            return self.user
        return PlainTextResponse("Open the link that `holterqc serve` printed. It is new at every start.", 403)


@dataclass(frozen=True)
class ByProxy:
    """This admits a ward's users through a proxy, which does TLS and login, and proves itself with a secret."""

    origins: tuple[str, ...]
    secret: str

    @classmethod
    def checked(cls, url: str, secret_file: str) -> "ByProxy":
        parts = urlsplit(url.lower())
        if parts.scheme != "https" or not parts.hostname or parts.path.strip("/") or parts.query:
            raise InputError(f"--proxy-url must be like https://holter.example.org, with no path, not {url!r}.")
        try:
            secret = files.read_bytes(secret_file, 0, 2 * _SECRET_LENGTHS.stop).decode("latin-1").strip()
        except OSError as error:
            raise InputError(f"{secret_file} cannot be read: {error.strerror}.") from error
        if len(secret) not in _SECRET_LENGTHS or not (secret.isascii() and secret.isalnum()):
            raise InputError(f"{secret_file} must hold 32 to 256 letters and digits, as from `openssl rand -hex 32`.")
        return cls((f"https://{parts.netloc.removesuffix(':443')}",), secret)

    def link(self) -> str:
        return f"{self.origins[0]}/"

    def admit(self, request: Request) -> str | Response:
        if not _same(request.headers.get(SECRET_HEADER, ""), self.secret):
            return PlainTextResponse("This station answers only through its proxy.", 403)
        names = [name.encode("latin-1").decode(errors="replace") for name in request.headers.getlist(USER_HEADER)]
        if len(names) != 1 or not is_name(names[0]):
            return PlainTextResponse(f"The proxy must pass on one user's name in {USER_HEADER}.", 403)
        return names[0]


@dataclass(frozen=True)
class Guard:
    app: ASGIApp
    access: ByLink | ByProxy

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        request = Request(scope)
        outcome = self._refusal(request) or self.access.admit(request)
        if isinstance(outcome, Response):
            await outcome(scope, receive, send_guarded)
        else:
            await self.app({**scope, "user": outcome}, receive, send_guarded)

    def _refusal(self, request: Request) -> Response | None:
        origins = self.access.origins
        if request.headers.get("host", "").lower() not in [origin.partition("://")[2] for origin in origins]:
            return PlainTextResponse(f"This station answers only at {origins[0]}.", 403)
        # A browser names the origin of everything but a plain GET.
        if request.headers.get("origin", origins[0] if request.method in ("GET", "HEAD") else "") not in origins:
            return PlainTextResponse("This station answers only its own pages.", 403)
        return None
