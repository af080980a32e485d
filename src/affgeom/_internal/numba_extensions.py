"""All that rests on numba's private names: a cache that follows callees, quicker compilation, stack arrays.

`jit.py` does without this module if importing it, or `check`, fails.
"""

import contextlib
import functools
import gc
import hashlib
import logging
import math
import pickle
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import cgutils, types
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

_NEWEST_TESTED = (0, 68)
_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(rb"^from affgeom([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)

# Where a numba has renamed one of these, our version of it would silently have no effect.
_OVERRIDDEN = {
    IndexDataCacheFile: ["_load_index"],
    FunctionCache: ["load_overload", "save_overload", "_index_key"],
    CPUDispatcher: ["get_call_template", "compile", "_numba_type_"],
    JITCodeLibrary: ["_optimize_final_module"],
}


@functools.cache
def _read_module(path: Path) -> tuple[bytes, list[Path]]:
    """A module's source, and the files of this package that it imports from."""
    source = path.read_bytes()
    candidates = []
    for dotted, names in _IMPORT.findall(source):
        parent = _PACKAGE.joinpath(*dotted.decode().split("."))
        candidates.append(parent.parent / f"{parent.name}.py")
        if parent.is_dir():
            candidates += [parent / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
    return source, [candidate for candidate in candidates if candidate.is_file()]


@functools.cache
def _source_digest(path: Path) -> str:
    """A hash of a module, of all that it imports from this package, and of how kernels are compiled."""
    files = [path, Path(__file__), Path(__file__).with_name("jit.py")]
    for file in files:
        files += [imported for imported in dict.fromkeys(_read_module(file)[1]) if imported not in files]
    return hashlib.sha256(b"".join(_read_module(file)[0] for file in files)).hexdigest()


@functools.cache
def _announce_compilation() -> None:
    logging.getLogger("affgeom").warning(
        "affgeom is compiling its kernels for this machine; this takes up to a minute and is then cached."
    )


class _CacheFile(IndexDataCacheFile):
    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except (ImportError, AttributeError, EOFError, pickle.UnpicklingError):
            return {}  # cut short, or from a release whose argument types have moved since


class _Cache(FunctionCache):
    """numba's own cache watches only the kernel's file, and so misses edits to a callee elsewhere."""

    def __init__(self, function: Callable[..., Any], variant: str) -> None:
        super().__init__(function)
        self._digest = _source_digest(Path(function.__code__.co_filename))
        self._cache_file = _CacheFile(self.cache_path, f"{self._impl.filename_base}.{variant}", self._digest)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first load all that it needs for compiling, which takes longer than all our loading.
        rtsys.initialize(target_context)
        loaded = None
        with self._guard_against_spurious_io_errors():
            loaded = self._load_overload(sig, target_context)
        if loaded is None:
            _announce_compilation()
        return loaded

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return super()._index_key(sig, codegen), self._digest, bool(numba.config.BOUNDSCHECK)


def _enable_cache(compiled: Any, function: Callable[..., Any], variant: str) -> None:
    with contextlib.suppress(RuntimeError, OSError):  # nowhere to write: compile in each process
        compiled._cache = _Cache(function, variant)


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Compiling makes millions of objects, and looking for cycles among them adds a tenth to its time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


class _LinkedOnly(JITCodeLibrary):
    """A callee runs only as the copy that each caller optimises, so it needs no machine code of its own."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"  # dropped where nothing calls it
        self._shared_module = self._final_module.clone()
        super()._optimize_final_module()


class _Compiler(Compiler):
    """Without the passes for closures and array expressions, which kernels do not use."""

    def define_pipelines(self) -> list[Any]:
        state = self.state
        if state.flags.no_cpython_wrapper and state.flags.no_cfunc_wrapper:
            state.library = _LinkedOnly(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        pipeline.passes[:] = [
            step for step in pipeline.passes if step[0] not in (InlineClosureLikes, NopythonRewrites)
        ]
        pipeline.finalize()
        return [pipeline]


class _Callee(CPUDispatcher):
    """A kernel as other kernels call it. A wrapper for Python would often take longer to compile than it."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # numba would otherwise compile a callee anew for each constant that it is passed.
        return super().get_call_template(tuple(types.unliteral(arg) for arg in args), kws)


class _Kernel(_Callee):
    """A kernel as Python calls it."""

    @functools.cached_property
    def _callee(self) -> _Callee:
        callee = _Callee(
            self.py_func,
            targetoptions=self.targetoptions | {"no_cpython_wrapper": True},
            pipeline_class=_Compiler,
        )
        _enable_cache(callee, self.py_func, "callee")
        return callee

    @property
    def _numba_type_(self) -> Any:
        # Other kernels can call the version for Python too, if it is there already.
        return super()._numba_type_ if self.overloads else self._callee._numba_type_

    def compile(self, sig: Any) -> Any:
        if not isinstance(self._cache, _Cache):  # on first use, since most kernels never have one
            _enable_cache(self, self.py_func, "python")
        with _without_garbage_collection():
            return super().compile(sig)


def dispatcher(function: Callable[..., Any], options: dict[str, Any], allocates: bool) -> Any:
    private = {"nopython": True, "no_cfunc_wrapper": True, "_nrt": allocates}
    return _Kernel(function, targetoptions=options | private, pipeline_class=_Compiler)


def callback(compiled: Any, signature: Any) -> Any:
    options = {name: compiled.targetoptions[name] for name in ("error_model", "fastmath", "_nrt")}
    function = CFunc(compiled.py_func, (signature.args, signature.return_type), {}, options, _Compiler)
    _enable_cache(function, compiled.py_func, "callback")
    with _without_garbage_collection():
        function.compile()
    return function


@intrinsic(prefer_literal=True)
def stack_zeros(typing_context: Any, shape: Any, dtype: Any = None) -> Any:
    extents = tuple(shape) if isinstance(shape, types.BaseTuple) else (shape,)
    if not all(isinstance(extent, types.IntegerLiteral) for extent in extents):
        return None
    sizes = [extent.literal_value for extent in extents]
    element = dtype.dtype if isinstance(dtype, types.DTypeSpec) else types.float64
    array_type = types.Array(element, len(sizes), "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        item = context.get_data_type(element)
        item_size = context.get_abi_sizeof(item)
        data = cgutils.alloca_once(builder, item, size=math.prod(sizes))
        constant = functools.partial(context.get_constant, types.intp)
        cgutils.memset(builder, data, constant(math.prod(sizes) * item_size), 0)
        array = context.make_array(array_type)(context, builder)
        populate_array(
            array,
            data=data,
            shape=[constant(size) for size in sizes],
            strides=[constant(item_size * math.prod(sizes[axis + 1 :])) for axis in range(len(sizes))],
            itemsize=constant(item_size),
            meminfo=None,
        )
        return array._getvalue()

    return array_type(shape, dtype or types.none), generate


@functools.partial(dispatcher, options={"error_model": "numpy", "fastmath": False}, allocates=False)
def _count_cells(extra: int) -> int:
    return stack_zeros((2, 3)).size + extra


@functools.partial(dispatcher, options={}, allocates=False)
def _probe() -> int:
    return _count_cells(1)


def check() -> None:
    """Raise an error if this numba differs in what the module relies on."""
    for owner, names in _OVERRIDDEN.items():
        for name in names:
            getattr(owner, name)
    if tuple(map(int, re.findall(r"\d+", numba.__version__)[:2])) <= _NEWEST_TESTED:
        return
    if _probe() != 7 or callback(_count_cells, types.int64(types.int64)).ctypes(2) != 8:
        raise RuntimeError("a trial kernel gave a wrong result")
