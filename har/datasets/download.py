"""Fetching an archive: a cut-off transfer continues, and never passes for the whole file."""

import hashlib
import http.client
import urllib.error
import urllib.request
from pathlib import Path

from har import __version__, logs

ATTEMPTS = 3
TIMEOUT_S = 30
MAX_BYTES = 8 * 2**30
CHUNK_BYTES = 2**16


class DownloadError(Exception):
    """A failed download, with the reason as its message."""


class _CutOffError(DownloadError):
    """A transfer that stopped early, and is worth another attempt."""


def download(url: str, partial: Path, title: str) -> str:
    """Fetch `url` into `partial`, continuing what that holds. Returns the file's SHA-256."""
    for attempt in range(1, ATTEMPTS + 1):
        try:
            _transfer(url, partial, title)
            break
        except _CutOffError:
            if attempt == ATTEMPTS:
                raise
    with partial.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _transfer(url: str, partial: Path, title: str) -> None:
    have = partial.stat().st_size if partial.exists() else 0
    with _request(url, partial, have) as response:
        if response.status != http.HTTPStatus.PARTIAL_CONTENT:
            have = 0
        total = None if response.length is None else have + response.length
        progress = logs.download_progress.get()(title, total, have)
        with partial.open("ab" if have else "wb") as file, progress as report:
            while chunk := _read(response):
                if max(have, total or 0) > MAX_BYTES:
                    raise DownloadError(f"the file is over the limit of {MAX_BYTES // 2**30} GiB")
                have += file.write(chunk)
                report(have)
    if total is not None and have < total:
        raise _CutOffError(f"the transfer was cut off at {have:,} of {total:,} bytes")


def _request(url: str, partial: Path, have: int) -> http.client.HTTPResponse:
    headers = {"User-Agent": f"har/{__version__}"} | ({"Range": f"bytes={have}-"} if have else {})
    try:
        request = urllib.request.Request(url, headers=headers)
        response: http.client.HTTPResponse = urllib.request.urlopen(request, timeout=TIMEOUT_S)
    except urllib.error.HTTPError as error:
        error.close()
        if error.code == http.HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            partial.unlink(missing_ok=True)
            raise _CutOffError("the server would not continue the transfer") from error
        raise DownloadError(f"the server answered {error.code} {error.reason}") from error
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise DownloadError(str(getattr(error, "reason", error))) from error
    if response.status not in (http.HTTPStatus.OK, http.HTTPStatus.PARTIAL_CONTENT):
        response.close()  # such as the empty 202 with which a site turns programs away
        raise DownloadError(
            f"the server answered {response.status} {response.reason}, with no file"
        )
    return response


def _read(response: http.client.HTTPResponse) -> bytes:
    try:
        return response.read(CHUNK_BYTES)
    except (OSError, http.client.HTTPException) as error:
        raise _CutOffError("the transfer was cut off") from error
