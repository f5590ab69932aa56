"""Every request that povertymap itself makes: mirrors, redirects, tokens, and trying again."""

import logging
import os
import re
import time
from base64 import b64encode
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from email.utils import parsedate_to_datetime
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import quote, unquote, urljoin, urlsplit, urlunsplit

from povertymap.inputs.errors import InputError
from povertymap.inputs.project.sources import mirrored

if TYPE_CHECKING:
    import httpx

T = TypeVar("T")
log = logging.getLogger(__name__)

# GDAL's own variables, so that one setting serves its requests and ours.
PATIENCE = {"GDAL_HTTP_TIMEOUT": "60", "GDAL_HTTP_MAX_RETRY": "3", "GDAL_HTTP_RETRY_DELAY": "1"}
NO = ("NO", "FALSE", "OFF", "0")

_LONGEST_WAIT_SECONDS = 600
_MOST_REDIRECTS = 10
_RANGE_REFUSED = (400, 405, 416, 501)
_FIRST_BYTE = {"Range": "bytes=0-0"}
_BUCKET_IN_HOST = re.compile(r"https?://([^/]+)\.s3[.\w-]*\.amazonaws\.com/(.*)")
_BUCKET_IN_PATH = re.compile(r"https?://s3[.\w-]*\.amazonaws\.com/([^/]+)/(.*)")
_WEB_PAGE = re.compile(
    rb"(\xef\xbb\xbf)?\s*(<\?xml[^>]*>\s*|<!--[^>]*>\s*)*"
    rb"<(!doctype html|html|head|body|title|meta|script|div|center|h1|p|error)[\s>]",
    re.IGNORECASE,
)


class NetworkFault(ConnectionError):
    """A server did not answer, or failed in a way that may pass. Worth trying again."""

    wait = 0.0  # the seconds that the server asked for


class Unreachable(NetworkFault):
    """No answer came at all, so the server's other files need not be waited for."""


class WebPage(NetworkFault):
    """A page came in place of the file."""


class Forbidden(InputError):
    """Some servers also say this of a file that they lack."""


class Missing(InputError):
    """The server has no such file."""


@dataclass(frozen=True)
class Remote:
    """What a server says of a file."""

    address: str
    size: int | None
    version: str  # changes when the file does
    takes_ranges: bool | None = None  # None where no range was asked for
    is_in_other_region: bool = False


def shown(address: str) -> str:
    """The address without a password or a signed query, for messages and manifests."""
    return re.sub(r"(?<=://)[^/]*@", "", re.split("[?#]", address)[0])


def escaped(address: str) -> str:
    """Percent-encoded where a URL must be. What is already encoded stays."""
    return quote(address, safe="%/:?&=+,;@[]!$'()*")


def s3_endpoint() -> tuple[str, str]:
    """The scheme and host, from GDAL's AWS_S3_ENDPOINT and AWS_HTTPS."""
    scheme, _, host = os.environ.get("AWS_S3_ENDPOINT", "s3.amazonaws.com").rpartition("://")
    is_plain = os.environ.get("AWS_HTTPS", "").upper() in NO
    return scheme or ("http" if is_plain else "https"), host.rstrip("/")


def refuse_web_page(address: str, start: bytes) -> None:
    """Raise if `start`, the first bytes of a download, is HTML."""
    if _WEB_PAGE.match(start):
        raise WebPage(
            f"{shown(address)}: the server sent a web page in place of the file, as a site under "
            "repair, a network's login page or an expired token does."
        )


def _setting(key: str) -> float:
    return float(os.environ.get(key, PATIENCE[key]))


@dataclass(frozen=True)
class Client:
    """Requests are anonymous, but for a `token`, which goes only to the host of `home`."""

    mirrors: dict[str, str] = field(default_factory=dict)
    token: str | None = field(default=None, repr=False)
    home: str = ""
    sign: Callable[[str], str] | None = None
    tries_once: bool = False  # one short try, to test a route
    _moved: dict[str, str] = field(default_factory=dict, compare=False)  # folders, by S3's 301

    def retrying(self, attempt: Callable[[], T], done: Callable[[], int] = int) -> T:
        """Try with growing waits. A try that takes `done` further than before is not counted."""
        failures, furthest = 0, done()
        while True:
            try:
                return attempt()
            except NetworkFault as fault:
                failures, furthest = (0, done()) if done() > furthest else (failures, furthest)
                is_last = self.tries_once or failures >= _setting("GDAL_HTTP_MAX_RETRY")
                if is_last or fault.wait > _LONGEST_WAIT_SECONDS:
                    raise
                wait = max(fault.wait, _setting("GDAL_HTTP_RETRY_DELAY") * 2**failures)
                if wait > 5:
                    log.info("%s Trying again in %.0f seconds.", fault, wait)
                time.sleep(wait)
                failures += 1

    def read(self, address: str, json: Any = None, *, is_page: bool = False) -> bytes:
        """A small answer, whole. With `json`, the request is a POST."""

        def attempt() -> bytes:
            with self.answer(address, "GET" if json is None else "POST", json=json) as response:
                content = response.read()
            if not is_page:
                refuse_web_page(address, content)
            return content

        return self.retrying(attempt)

    def probe(self, address: str) -> Remote:
        """Raises `Missing` if there is no such file."""

        def attempt() -> Remote:
            try:
                return self._ask(address, "HEAD", {})
            except Unreachable:
                raise
            except (InputError, NetworkFault) as error:
                if getattr(error, "wait", 0):
                    raise
            # Plain servers refuse HEAD in many ways, and signed links are valid for GET alone.
            return self._ask(address, "GET", _FIRST_BYTE)

        return self.retrying(attempt)

    def first_byte(self, address: str) -> Remote:
        """As `probe`, and it also tells whether the server takes ranges."""
        return self.retrying(lambda: self._ask(address, "GET", _FIRST_BYTE))

    def _ask(self, address: str, method: str, headers: Mapping[str, str]) -> Remote:
        with self.answer(address, method, headers) as response:
            is_html = "text/html" in response.headers.get("Content-Type", "")
            refuse_web_page(address, next(response.iter_bytes(), b"<html>" * is_html))
            is_moved = _folder(self._located(address)) in self._moved
            found = described(address, response, is_ranged="Range" in headers)
            return replace(found, is_in_other_region=is_moved)

    @contextmanager
    def answer(
        self,
        address: str,
        method: str = "GET",
        headers: Mapping[str, str] | None = None,
        json: Any = None,
    ) -> Iterator["httpx.Response"]:
        """One try, through any redirects. The body has not been read."""
        import httpx

        try:
            response = self._follow(address, method, headers or {}, json)
            if "Range" in response.request.headers and response.status_code in _RANGE_REFUSED:
                response.close()
                response = self._follow(address, method, {}, json)
            try:
                _refuse_failure(address, response, self.token is not None)
                yield response
            finally:
                response.close()
        except (httpx.InvalidURL, httpx.UnsupportedProtocol):
            raise InputError(f"{shown(address)} is not an address that can be asked.") from None
        except httpx.HTTPError as error:
            reason = re.sub(r"\?\S+", "", str(error)) or type(error).__name__
            raise Unreachable(f"{shown(address)} could not be reached: {reason}.") from None

    def _follow(
        self, address: str, method: str, headers: Mapping[str, str], json: Any
    ) -> "httpx.Response":
        wanted = self.sign(address) if self.sign else address
        first = self._located(wanted)
        url = mirrored(first, self._moved)
        seconds = min(_setting("GDAL_HTTP_TIMEOUT"), 10 if self.tries_once else float("inf"))
        for _ in range(_MOST_REDIRECTS):
            sent = {"Accept-Encoding": "identity", **headers, **self._login(wanted, url, first)}
            bare = escaped(re.sub(r"^(\w+://)[^/]*@", r"\1", url))
            request = _session().build_request(
                method, bare, headers=sent, json=json, timeout=seconds
            )
            response = _session().send(request, stream=True)
            if response.status_code not in (301, 302, 303, 307, 308):
                return response
            response.read()
            if location := response.headers.get("Location"):
                wanted = urljoin(url, location)
                is_absolute = bool(urlsplit(location).netloc)
                url = (
                    self._located(wanted) if is_absolute and not self._is_mirror(wanted) else wanted
                )
                method, json = ("GET", None) if response.status_code == 303 else (method, json)
            elif wanted := _other_region(_over_http(wanted), url, response):
                left, url = url, wanted if self._is_mirror(wanted) else self._located(wanted)
                self._moved[_folder(left)] = _folder(url)
            else:
                return response
        raise InputError(f"{shown(address)}: the server redirects it in a circle.")

    def _located(self, address: str) -> str:
        """A mirror can name a bucket by either of its addresses."""
        found = mirrored(address, self.mirrors)
        return (
            found if found.lower().startswith("http") else mirrored(_over_http(found), self.mirrors)
        )

    def _is_mirror(self, address: str) -> bool:
        return any(_origin(address) == _origin(it) for it in self.mirrors.values())

    def _login(self, wanted: str, url: str, first: str) -> dict[str, str]:
        """`url` is where `wanted` is asked for, and `first` where the redirects began."""
        parts = urlsplit(first)
        if _origin(url) != _origin(first):
            return {}
        if parts.username:
            login = unquote(f"{parts.username}:{parts.password or ''}").encode()
            return {"Authorization": f"Basic {b64encode(login).decode()}"}
        is_home = _origin(wanted) in (_origin(self.home), _origin(self._located(self.home)))
        return {"Authorization": f"Bearer {self.token}"} if self.token and is_home else {}


def described(address: str, response: "httpx.Response", *, is_ranged: bool = False) -> Remote:
    """A file's size and version, from the headers. `is_ranged` if a range was asked for."""
    headers = response.headers
    whole = headers.get("Content-Range", "").rpartition("/")[2]
    length = whole if response.status_code == 206 else headers.get("Content-Length", "")
    size = int(length) if length.isdigit() and "Content-Encoding" not in headers else None
    version = f"{headers.get('ETag') or headers.get('Last-Modified')} {size}"
    return Remote(address, size, version, response.status_code == 206 if is_ranged else None)


def _folder(url: str) -> str:
    return url.partition("?")[0].rpartition("/")[0] + "/"


def _origin(url: str) -> tuple[str, str]:
    parts = urlsplit(url)
    return parts.scheme, parts.netloc.rpartition("@")[2].lower()


def _over_http(address: str) -> str:
    parts = urlsplit(address)
    if parts.scheme == "gs":
        return f"https://storage.googleapis.com/{parts.netloc}{parts.path}"
    if parts.scheme != "s3":
        return address
    scheme, host = s3_endpoint()
    key = quote(parts.path, safe="/=")
    if os.environ.get("AWS_VIRTUAL_HOSTING", "").upper() in NO or "." in parts.netloc:
        return f"{scheme}://{host}/{parts.netloc}{key}"
    return f"{scheme}://{parts.netloc}.{host}{key}"


def _other_region(wanted: str, url: str, response: "httpx.Response") -> str:
    """S3 redirects with no Location: the body names an endpoint, and a header the region."""
    named = re.search(r"<Endpoint>([\w.:-]+)</Endpoint>", response.text)
    endpoint, region = named[1] if named else "", response.headers.get("x-amz-bucket-region")
    if endpoint and not endpoint.endswith(".amazonaws.com"):
        return urlunsplit(urlsplit(url)._replace(netloc=endpoint))
    found = _BUCKET_IN_PATH.match(wanted) or _BUCKET_IN_HOST.match(wanted)
    if not found or not (endpoint or region):
        return ""
    bucket, key = found.groups()
    # The endpoint can be the global one, which would only redirect again.
    host = f"s3.{region}.amazonaws.com" if region else endpoint.removeprefix(f"{bucket}.")
    # No certificate covers a bucket with a dot in its name as part of the host.
    return f"https://{host}/{bucket}/{key}" if "." in bucket else f"https://{bucket}.{host}/{key}"


def _refuse_failure(address: str, response: "httpx.Response", has_token: bool) -> None:
    code = response.status_code
    if code < 300:
        return
    status = f"{shown(address)}: the server answered {code} {response.reason_phrase}."
    if code >= 500 or code in (408, 429):
        fault = NetworkFault(status)
        fault.wait = _retry_after(response.headers.get("Retry-After", ""))
        raise fault
    if code in (401, 403) and has_token:
        raise InputError(f"{status} Check that your token is whole and has not expired.")
    error = {403: Forbidden, 404: Missing, 410: Missing}.get(code, InputError)
    raise error(f"{status} Check the address, and that you may read it.")


def _retry_after(written: str) -> float:
    try:
        if written.strip().isdigit():
            return float(written)
        return max(0.0, parsedate_to_datetime(written).timestamp() - time.time())
    except ValueError:
        return 0.0


def _session() -> "httpx.Client":
    proxies = sorted(it for it in os.environ.items() if it[0].lower().endswith("_proxy"))
    return _pool(os.getpid(), tuple(proxies))


@cache
def _pool(process: int, proxies: tuple[tuple[str, str], ...]) -> "httpx.Client":
    """Connections are kept open, but never shared with a forked worker."""
    import ssl

    import httpx

    logging.getLogger("httpx").addFilter(_without_query)
    context = ssl.create_default_context()  # the system's store, which has an office's own roots
    return httpx.Client(headers={"User-Agent": "povertymap"}, verify=context)


def _without_query(record: logging.LogRecord) -> bool:
    """httpx logs each address, and a signed one is a secret."""
    record.msg, record.args = re.sub(r"\?\S+", "", record.getMessage()), ()
    return True
