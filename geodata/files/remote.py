"""HTTP and S3 addresses: GDAL's settings for them, and telling a passing fault from a wrong one."""

import os
import re
import time
from base64 import b64encode
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from http.client import HTTPException, HTTPResponse
from pathlib import Path
from typing import TypeVar
from urllib.error import HTTPError
from urllib.parse import quote, unquote, urlsplit, urlunsplit
from urllib.request import Request, urlopen

from povertymap.inputs.errors import InputError

T = TypeVar("T")

_DEFAULTS = {
    "GDAL_HTTP_CONNECTTIMEOUT": "20",
    "GDAL_HTTP_TIMEOUT": "60",
    "GDAL_HTTP_MAX_RETRY": "3",
    "GDAL_HTTP_RETRY_DELAY": "1",
    "GDAL_HTTP_MULTIRANGE": "SERIAL",  # parallel range requests are never retried
    # A long-running server must see a corrected file, and forget an outage.
    "CPL_VSIL_CURL_NON_CACHED": "/vsicurl/:/vsis3/",
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",  # else GDAL leaves a file beside each gzip
}
_PASSING_STATUS = {408, 429}
_NO = ("NO", "FALSE", "OFF", "0")
_AWS_CREDENTIALS = (
    "AWS_ACCESS_KEY_ID",
    "AWS_PROFILE",
    "AWS_DEFAULT_PROFILE",
    "AWS_ROLE_ARN",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "CPL_AWS_CREDENTIALS_FILE",
)


class NetworkFault(ConnectionError):
    """A server did not answer, or failed in a way that may pass. Worth trying again."""


def gdal_options() -> dict[str, str]:
    """Defaults for GDAL's reads. The environment's own settings win."""
    options = {key: value for key, value in _DEFAULTS.items() if key not in os.environ}
    scheme, host = _s3_endpoint()  # GDAL 3.10 takes only a bare host
    return options | {
        "AWS_NO_SIGN_REQUEST": "NO" if _signs_requests() else "YES",
        "AWS_S3_ENDPOINT": host,
        "AWS_HTTPS": "YES" if scheme == "https" else "NO",
    }


def _setting(key: str) -> float:
    return float(os.environ.get(key, _DEFAULTS[key]))


def _signs_requests() -> bool:
    """Without credentials GDAL would ask the cloud's metadata service for some, unbidden."""
    if "AWS_NO_SIGN_REQUEST" in os.environ:
        return os.environ["AWS_NO_SIGN_REQUEST"].upper() in _NO
    saved = Path("~/.aws/credentials").expanduser()
    return any(key in os.environ for key in _AWS_CREDENTIALS) or saved.is_file()


def _s3_endpoint() -> tuple[str, str]:
    scheme, _, host = os.environ.get("AWS_S3_ENDPOINT", "s3.amazonaws.com").rpartition("://")
    is_plain = os.environ.get("AWS_HTTPS", "").upper() in _NO
    return scheme or ("http" if is_plain else "https"), host.rstrip("/")


def gdal_address(address: str) -> str:
    scheme, _, rest = address.partition("://")
    if address.startswith("/vsi"):
        return address
    if scheme.lower() in ("http", "https"):
        return f"/vsicurl/{_escaped(address)}"
    if scheme.lower() == "s3":
        return f"/vsis3/{rest}"
    raise InputError(f"{shown(address)}: an address must start with http://, https:// or s3://.")


def _escaped(address: str) -> str:
    return quote(address, safe="%/:?&=+,;@[]!$'()*")


def shown(address: str) -> str:
    """The address without a password or a signed query, for messages and manifests."""
    return re.sub(r"(?<=://)[^/]*@", "", re.split("[?#]", address)[0])


def without_secrets(text: str, address: str) -> str:
    """GDAL's message about `address`, which may also name the addresses behind a VRT."""
    for written in (address, _escaped(address)) if "://" in address else ():
        text = text.replace(written, shown(address))
    return re.sub(r"""\w+://[^\s'"]+""", lambda found: shown(found[0]), text)


def remote_size(address: str) -> int | None:
    found = re.search(r"bytes 0-0/(\d+)", remote_version(address) or "")
    return int(found[1]) if found else None


def serves_parts(address: str) -> bool:
    version = remote_version(address)
    return version is None or "bytes 0-0/" in version


def remote_version(address: str) -> str | None:
    """Text that changes when the file does. None where only a signed request could tell."""

    def attempt() -> str:
        # Signed links are valid for GET alone, so ask for one byte and not for HEAD.
        with answer(address, Range="bytes=0-0") as response:
            keys = ("ETag", "Last-Modified", "Content-Range", "Content-Length")
            return " ".join(response.headers[key] for key in keys if key in response.headers)

    return with_retries(attempt) if _plain_url(address) else None


def with_retries(attempt: Callable[[], T]) -> T:
    """Try as often, and wait as long, as GDAL is told to."""
    for failures in range(int(_setting("GDAL_HTTP_MAX_RETRY"))):
        with suppress(NetworkFault):
            return attempt()
        time.sleep(_setting("GDAL_HTTP_RETRY_DELAY") * 2**failures)
    return attempt()


@contextmanager
def answer(address: str, **headers: str) -> Iterator[HTTPResponse]:
    request, parts = Request(_plain_url(address), headers=headers), urlsplit(address)
    if parts.username:
        login = unquote(f"{parts.username}:{parts.password or ''}").encode()
        request.add_unredirected_header("Authorization", f"Basic {b64encode(login).decode()}")
    try:
        with urlopen(request, timeout=_setting("GDAL_HTTP_TIMEOUT")) as response:
            yield response
    except HTTPError as error:
        error.close()
        status = f"{shown(address)}: the server answered {error.code} {error.reason}."
        if error.code >= 500 or error.code in _PASSING_STATUS:
            raise NetworkFault(status) from None
        raise InputError(f"{status} Check the address, and that you may read it.") from None
    except (OSError, HTTPException) as error:
        raise NetworkFault(f"{shown(address)} could not be reached: {error}") from None


def _plain_url(address: str) -> str:
    """Empty for an address that only GDAL can ask for."""
    parts = urlsplit(address)
    if parts.scheme in ("http", "https"):
        return _escaped(urlunsplit(parts._replace(netloc=parts.netloc.rpartition("@")[2])))
    if parts.scheme != "s3" or _signs_requests():
        return ""
    scheme, host = _s3_endpoint()
    if os.environ.get("AWS_VIRTUAL_HOSTING", "").upper() in _NO or "." in parts.netloc:
        return f"{scheme}://{host}/{parts.netloc}{quote(parts.path)}"
    return f"{scheme}://{parts.netloc}.{host}{quote(parts.path)}"
