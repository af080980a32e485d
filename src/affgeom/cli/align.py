"""`affgeom align`: many images, or the pages of a TIFF, redrawn in the frame of the first."""

import argparse
import contextlib
import csv
import itertools
import math
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from affgeom._internal.errors import InputError
from affgeom._internal.threads import default_thread_count
from affgeom.cameras.camera import Camera
from affgeom.cli.cropping import largest_rectangle
from affgeom.cli.frames import Frame, check_outputs, list_frames
from affgeom.cli.guesses import read_guess
from affgeom.cli.intrinsics import read_intrinsics, split_source
from affgeom.cli.output import Exit, progress_bar
from affgeom.cli.registration import Registered, Registrar, Stream
from affgeom.cli.result_tables import as_cells
from affgeom.io.image_files import read_raster
from affgeom.io.image_writing import write_image, write_page
from affgeom.io.storage import atomic_path
from affgeom.warping import PointMap, Size, coverage, warp

_TABLE = "matrices.csv"
_ENTRIES = [f"h{row}{column}" for row in "123" for column in "123"]
_OF_THE_OUTPUT = *_ENTRIES, "output", "output_page", "crop_x", "crop_y"
_COLUMNS = "image", "page", "status", "error", "overlap", *_OF_THE_OUTPUT, "message"
_CLASSIC_TIFF_BYTES = 2**31  # a larger stack is a BigTIFF, which fewer programs read


@dataclass(frozen=True)
class _Canvas:
    """The part of the reference's frame that is written."""

    camera: Camera | None
    origin: tuple[int, int]
    size: Size

    def map_to(self, item: Registered) -> PointMap:
        assert item.matrix is not None
        return PointMap(item.matrix, (self.camera, item.camera))

    def draw(self, item: Registered) -> Registered:
        """Warp a frame, and write it unless it is a page. A full disk raises, as it would fail all."""
        if item.matrix is None:
            return item
        try:
            pixels = item.frame.read().all_channels if item.pixels is None else item.pixels
        except (InputError, OSError) as fault:
            return item.failed(fault)
        pixels = warp(pixels, self.map_to(item), self.size, self.origin)
        if item.frame.page is None:
            try:
                write_image(item.frame.output, pixels)
            except InputError as fault:
                return item.failed(fault)
        return replace(item, pixels=pixels, grey=None)


def run(args: argparse.Namespace) -> Exit:
    frames = list_frames([args.reference, *args.images], args.output)
    threads = args.threads or default_thread_count()
    pool = ThreadPoolExecutor(threads)
    try:
        return _align(args, frames, _registrar(args, Stream(pool, threads + 1)))
    finally:
        pool.shutdown(cancel_futures=True)


def _registrar(args: argparse.Namespace, stream: Stream) -> Registrar:
    intrinsics = args.intrinsics and read_intrinsics(args.intrinsics)
    return Registrar(
        stream,
        mask=args.mask and read_raster(args.mask).all_channels,
        camera=intrinsics if isinstance(intrinsics, Camera) else None,  # EXIF knows of no lens
        options={
            "model": args.model,
            "guess": read_guess(args.guess),
            "effort": args.effort,
            "seed": args.seed,
        },
    )


def _align(args: argparse.Namespace, frames: list[Frame], registrar: Registrar) -> Exit:
    reference, table = registrar.read_reference(frames[0]), args.output / _TABLE
    if len(frames) < 2:
        raise InputError(f"{frames[0]} is a single picture; give the images to align with it as well")
    settings = args.mask, Path(args.guess), args.intrinsics and split_source(args.intrinsics)[0]
    inputs = itertools.chain({frame.path for frame in frames}, filter(None, settings))
    check_outputs([*dict.fromkeys(frame.output for frame in frames), table], inputs, args.overwrite)

    register = registrar.to_previous if args.sequential else registrar.to_reference
    items: Iterable[Registered] = itertools.chain([reference], register(reference, frames[1:]))
    canvas, statuses, worst = _Canvas(reference.camera, (0, 0), reference.size), Counter[str](), Exit.SUCCESS
    if args.crop:
        with progress_bar(len(frames), args.quiet, "frame") as bar:
            items, canvas = _cropped(items, canvas, bar)
    table.unlink(missing_ok=True)  # should this run be stopped, an earlier table would belie its images
    pages, least_certain = Counter[Path](), reference
    with _open_table(table) as rows, progress_bar(len(frames), args.quiet, "frame") as bar:
        for item in _with_stacks_written(registrar.stream.map(canvas.draw, items)):
            rows.writerow(as_cells(_row(item, canvas, pages[item.frame.output])))
            statuses[item.status] += 1
            worst = max(worst, item.exit_code)
            if item.matrix is None:
                bar.write(f"affgeom: left out {item.frame}: {item.message}", sys.stderr)
            else:
                pages[item.frame.output] += 1
                least_certain = max(least_certain, item, key=lambda each: each.error or 0)
            bar.update()

    print(
        f"{statuses['success']} of {len(frames)} frames aligned and written to {args.output}, with {_TABLE}"
    )
    if args.crop:
        print(f"  cropped to {canvas.size[0]}x{canvas.size[1]} pixels, from {canvas.origin} of the reference")
    for status, count in statuses.most_common():
        print(f"  {status}: {count}")
    if least_certain is not reference:
        print(f"  the largest expected error is {least_certain.error:.2g} px, for {least_certain.frame}")
    return worst


def _cropped(items: Iterable[Registered], canvas: _Canvas, bar: Any) -> tuple[list[Registered], _Canvas]:
    """The common part is known only at the end, so the frames drop their pixels, and are read again."""
    common, kept = np.ones(canvas.size[::-1], bool), []
    for item in items:
        if item.matrix is not None:
            common &= coverage(canvas.map_to(item), canvas.size, item.size)
            if not common.any():
                raise InputError(f"--crop leaves nothing: {item.frame} shows none of what all before it show")
        kept.append(replace(item, pixels=None, grey=None))
        bar.update()
    return kept, _Canvas(canvas.camera, *largest_rectangle(common))


def _with_stacks_written(items: Iterable[Registered]) -> Iterator[Registered]:
    """Write the pages of each stack in their order. An input that gives nothing leaves no output."""
    for output, group in itertools.groupby(items, lambda item: item.frame.output):
        with contextlib.ExitStack() as files:
            tiff, is_empty = None, True
            for item in group:
                is_empty &= item.matrix is None
                if item.pixels is not None and item.frame.page is not None:
                    if tiff is None:
                        is_big = item.frame.pages * item.pixels.nbytes > _CLASSIC_TIFF_BYTES
                        temporary = files.enter_context(atomic_path(output))
                        tiff = files.enter_context(tifffile.TiffWriter(temporary, bigtiff=is_big))
                    write_page(tiff, item.pixels)
                yield item
        if is_empty:
            output.unlink(missing_ok=True)


@contextlib.contextmanager
def _open_table(path: Path) -> Iterator[Any]:
    with atomic_path(path) as temporary, temporary.open("w", -1, "utf-8", "backslashreplace", "") as file:
        csv.writer(file).writerow(_COLUMNS)
        yield csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)


def _row(item: Registered, canvas: _Canvas, earlier_pages: int) -> list[Any]:
    frame, error = item.frame, item.error if item.error is not None and math.isfinite(item.error) else None
    if item.matrix is None:
        written: list[Any] = [None] * len(_OF_THE_OUTPUT)
    else:
        page = None if frame.page is None else earlier_pages
        written = [item.matrix.tolist(), frame.output.name, page, *canvas.origin]
    return [str(frame.path), frame.page, str(item.status), error, item.overlap, written, item.message]
