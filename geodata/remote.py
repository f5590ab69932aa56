"""HTTP and S3 addresses: GDAL's settings for them, and telling a passing fault from a wrong one."""

import os
import re
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import quote, urlsplit, urlunsplit
from urllib.request import Request, urlopen

from povertymap.inputs.errors import InputError

_TIMEOUT_SECONDS = "60"
_PASSING_STATUS = {408, 429}
_AWS_CREDENTIALS = (
    "AWS_ACCESS_KEY_ID",
    "AWS_PROFILE",
    "AWS_ROLE_ARN",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
)


class NetworkFault(ConnectionError):
    """A server did not answer, or failed in a way that may pass. Worth trying again."""


def gdal_options() -> dict[str, str]:
    """Defaults for GDAL's network reads. The environment's own settings win."""
    options = {
        "GDAL_HTTP_CONNECTTIMEOUT": "20",
        "GDAL_HTTP_TIMEOUT": _TIMEOUT_SECONDS,
        "GDAL_HTTP_MAX_RETRY": "3",
        "GDAL_HTTP_RETRY_DELAY": "1",
        "GDAL_HTTP_MULTIRANGE": "SERIAL",  # parallel range requests are never retried
        # A long-running server must see a corrected file, and forget an outage.
        "CPL_VSIL_CURL_NON_CACHED": "/vsicurl/:/vsis3/",
        "AWS_NO_SIGN_REQUEST": "NO" if _signs_requests() else "YES",
    }
    return {key: value for key, value in options.items() if key not in os.environ}


def _signs_requests() -> bool:
    """Without credentials GDAL would ask the cloud's metadata service for some, unbidden."""
    if "AWS_NO_SIGN_REQUEST" in os.environ:
        return os.environ["AWS_NO_SIGN_REQUEST"].upper() in ("NO", "FALSE", "OFF", "0")
    saved = Path("~/.aws/credentials").expanduser()
    return any(key in os.environ for key in _AWS_CREDENTIALS) or saved.is_file()


def gdal_address(address: str) -> str:
    scheme, _, rest = address.partition("://")
    if address.startswith("/vsi"):
        return address
    if scheme.lower() in ("http", "https"):
        return f"/vsicurl/{address}"
    if scheme.lower() == "s3":
        return f"/vsis3/{rest}"
    raise InputError(f"{shown(address)}: an address must start with http://, https:// or s3://.")


def shown(address: str) -> str:
    """The address without a password or a signed query, for messages and manifests."""
    parts = urlsplit(address)
    return urlunsplit((parts.scheme, parts.netloc.rpartition("@")[2], parts.path, "", ""))


def without_secrets(text: str, address: str) -> str:
    return text.replace(address, shown(address)) if "://" in address else text


def remote_size(address: str) -> int | None:
    found = re.search(r"bytes 0-0/(\d+)", remote_version(address))
    return int(found[1]) if found else None


def remote_version(address: str) -> str:
    """Text that changes when the file does. Empty where only a signed request could tell."""
    url = _plain_url(address)
    if url is None:
        return ""
    timeout = float(os.environ.get("GDAL_HTTP_TIMEOUT", _TIMEOUT_SECONDS))
    # Signed links are valid for GET alone, so ask for one byte and not for HEAD.
    request = Request(url, headers={"Range": "bytes=0-0"})
    try:
        with urlopen(request, timeout=timeout) as response:
            keys = ("ETag", "Last-Modified", "Content-Range", "Content-Length")
            return " ".join(response.headers[key] for key in keys if key in response.headers)
    except HTTPError as error:
        error.close()
        answer = f"{shown(address)}: the server answered {error.code} {error.reason}."
        if error.code >= 500 or error.code in _PASSING_STATUS:
            raise NetworkFault(answer) from None
        raise InputError(f"{answer} Check the address, and that you may read it.") from None
    except (OSError, HTTPException) as error:
        raise NetworkFault(f"{shown(address)} could not be reached: {error}") from None


def _plain_url(address: str) -> str | None:
    parts = urlsplit(address)
    if parts.scheme in ("http", "https"):
        return None if parts.username else quote(address, safe="%/:?&=+,;@[]")
    if parts.scheme != "s3" or _signs_requests():
        return None
    endpoint = os.environ.get("AWS_S3_ENDPOINT", "s3.amazonaws.com")
    scheme = "http" if os.environ.get("AWS_HTTPS", "").upper() in ("NO", "FALSE") else "https"
    if "://" in endpoint:
        scheme, endpoint = endpoint.rstrip("/").split("://")
    in_path = os.environ.get("AWS_VIRTUAL_HOSTING", "").upper() in ("NO", "FALSE")
    if in_path or "." in parts.netloc:
        return f"{scheme}://{endpoint}/{parts.netloc}{quote(parts.path)}"
    return f"{scheme}://{parts.netloc}.{endpoint}{quote(parts.path)}"
