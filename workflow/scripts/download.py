import sys
from pathlib import Path

from affgeom.benchmark.downloads import DownloadError, download

# Progress bars belong on the terminal, so the log gets only the outcome.
name, params, log = snakemake.wildcards.name, snakemake.params, Path(snakemake.log[0])
try:
    download(name, params.source, snakemake.output[0], archives="resources/archives", **params.choice)
    log.write_text("complete\n")
except DownloadError as error:
    log.write_text(f"{error}\n")
    sys.exit(str(error))
