"""Fetching data sets: `download(name, settings, target, archives=folder)`. URLs come from the settings."""

from affgeom.benchmark.downloads.recipes import download
from affgeom.benchmark.downloads.sources import DownloadError

__all__ = ["DownloadError", "download"]
