"""An archive to fetch, and the checks that it must pass before it is believed."""

import gzip
import hashlib
import shutil
import tarfile
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import unquote, urlsplit

CHUNK_BYTES = 1 << 16
SPARE_BYTES = 64 << 20


class DownloadError(RuntimeError):
    """A data set could not be fetched. The message says what to do by hand."""


class Unusable(Exception):
    """Trying again will not help. The message is a clause, such as "the server answers 404"."""


class NoSpace(Unusable):
    pass


@dataclass(frozen=True)
class Source:
    """One entry of a data set's `archives`. `file` is its name on disk, by default that in the URL."""

    url: str
    bytes: int | None = None
    sha256: str | None = None
    md5: str | None = None
    file: str | None = None

    @property
    def name(self) -> str:
        return PurePosixPath(self.file or unquote(urlsplit(self.url).path)).name.lstrip(".") or "archive"

    def failure(self, folder: Path, cause: Exception) -> DownloadError:
        if isinstance(cause, NoSpace):
            return DownloadError(f"Cannot get {self.name}: {cause}. Free some space, and run again.")
        return DownloadError(
            f"Cannot get {self.name}: {cause}.\n"
            f"Fetch {self.url} by hand (a browser or a login may be needed), "
            f"save it as {(folder / self.name).absolute()}, and run again."
        )


def require_space(folder: Path, needed: int) -> None:
    free = shutil.disk_usage(folder).free
    if needed + SPARE_BYTES > free:
        raise NoSpace(
            f"{folder} needs {(needed + SPARE_BYTES) / 1e9:.2f} GB, but has {free / 1e9:.2f} GB free"
        )


def refuse_web_page(start: bytes) -> None:
    if (
        start.lstrip(b"\xef\xbb\xbf \t\r\n")
        .lower()
        .startswith((b"<!", b"<html", b"<?xml", b"<head", b"<body"))
    ):
        raise Unusable("it is a web page, probably a login form, and no archive")


def is_zip(path: Path) -> bool:
    """By the file's start: a tar file that ends in a zip file would fool `zipfile.is_zipfile`."""
    with path.open("rb") as file:
        return file.read(2) == b"PK"


def _require_whole(path: Path, start: bytes) -> None:
    """A zip file's members have their own checksums, which extraction verifies."""
    try:
        if is_zip(path):
            zipfile.ZipFile(path).close()
            return
        tarfile.open(path).close()
        if start.startswith(b"\x1f\x8b"):
            with gzip.open(path) as stream:
                while stream.read(CHUNK_BYTES):
                    pass
    except (EOFError, gzip.BadGzipFile, tarfile.TarError, zipfile.BadZipFile, zlib.error):
        raise Unusable("it is cut short, damaged, or no zip or tar archive") from None


def verify(source: Source, path: Path) -> None:
    with path.open("rb") as file:
        start = file.read(512)
        refuse_web_page(start)
        if source.bytes is not None and path.stat().st_size != source.bytes:
            raise Unusable(f"it has {path.stat().st_size:,} bytes, but should have {source.bytes:,}")
        for algorithm, expected in (("sha256", source.sha256), ("md5", source.md5)):
            file.seek(0)
            if expected and (found := hashlib.file_digest(file, algorithm).hexdigest()) != expected.lower():
                raise Unusable(f"its {algorithm} checksum is {found}, but should be {expected}")
    _require_whole(path, start)
