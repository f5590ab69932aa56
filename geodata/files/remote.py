"""HTTP and S3 addresses that layers read in place: GDAL's settings, and their files' versions."""

import os
import re
from pathlib import Path

from povertymap.geodata.files.client import (
    NO,
    PATIENCE,
    Client,
    Remote,
    escaped,
    s3_endpoint,
    shown,
)
from povertymap.inputs.errors import InputError

_DEFAULTS = PATIENCE | {
    "GDAL_HTTP_CONNECTTIMEOUT": "20",
    "GDAL_HTTP_MULTIRANGE": "SERIAL",  # parallel range requests are never retried
    # A long-running server must see a corrected file, and forget an outage.
    "CPL_VSIL_CURL_NON_CACHED": "/vsicurl/:/vsis3/",
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",  # else GDAL leaves a file beside each gzip
}
_AWS_CREDENTIALS = (
    "AWS_ACCESS_KEY_ID",
    "AWS_PROFILE",
    "AWS_DEFAULT_PROFILE",
    "AWS_ROLE_ARN",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "CPL_AWS_CREDENTIALS_FILE",
)


def gdal_options() -> dict[str, str]:
    """Defaults for GDAL's reads. The environment's own settings win."""
    options = {key: value for key, value in _DEFAULTS.items() if key not in os.environ}
    scheme, host = s3_endpoint()  # GDAL 3.10 takes only a bare host
    return options | {
        "AWS_NO_SIGN_REQUEST": "NO" if _signs_requests() else "YES",
        "AWS_S3_ENDPOINT": host,
        "AWS_HTTPS": "YES" if scheme == "https" else "NO",
    }


def _signs_requests() -> bool:
    """Without credentials GDAL would ask the cloud's metadata service for some, unbidden."""
    if "AWS_NO_SIGN_REQUEST" in os.environ:
        return os.environ["AWS_NO_SIGN_REQUEST"].upper() in NO
    saved = Path("~/.aws/credentials").expanduser()
    return any(key in os.environ for key in _AWS_CREDENTIALS) or saved.is_file()


def gdal_address(address: str) -> str:
    """The /vsicurl/ or /vsis3/ path by which GDAL opens an address."""
    scheme, _, rest = address.partition("://")
    if address.startswith("/vsi"):
        return address
    if scheme.lower() in ("http", "https"):
        return f"/vsicurl/{escaped(address)}"
    if scheme.lower() == "s3":
        return f"/vsis3/{rest}"
    raise InputError(f"{shown(address)}: an address must start with http://, https:// or s3://.")


def without_secrets(text: str, address: str) -> str:
    """GDAL's message about `address`, which may also name the addresses behind a VRT."""
    for written in (address, escaped(address)) if "://" in address else ():
        text = text.replace(written, shown(address))
    return re.sub(r"""\w+://[^\s'"]+""", lambda found: shown(found[0]), text)


def remote_file(address: str) -> Remote | None:
    """None for an address that only GDAL can ask for, as where S3 requests are signed."""
    scheme = address.partition("://")[0].lower()
    if scheme in ("http", "https") or (scheme == "s3" and not _signs_requests()):
        return Client().first_byte(address)
    return None


def remote_version(address: str) -> str | None:
    """Text that changes when the file does."""
    found = remote_file(address)
    return found.version if found else None


def remote_size(address: str) -> int | None:
    """In bytes, if the server says."""
    found = remote_file(address)
    return found.size if found else None


def serves_parts(address: str) -> bool:
    """Whether GDAL can read the file by byte ranges, so that it need not be downloaded."""
    found = remote_file(address)
    if found is None:
        return True
    # GDAL follows a bucket to its region only from an s3:// address.
    is_lost = found.is_in_other_region and not address.lower().startswith("s3:")
    return bool(found.takes_ranges) and not is_lost
