"""Everything that fbdev takes from Numba beyond its public interface. Look here after an upgrade.

`PARTS` lists them. A missing one costs time, with a warning, and never changes a result.
"""

import pickle
import pkgutil
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, Protocol, TypeVar

import llvmlite.binding
import numba
from numba import extending

from fbdev.errors import InputError

try:
    from numba.core import cgutils
except ImportError as error:  # The kernels that write LLVM's IR cannot do without it.
    raise ImportError(
        f"Numba {numba.__version__} has no numba.core.cgutils, which fbdev needs. "
        "Reinstall fbdev, to get a release of Numba that it supports."
    ) from error

__all__ = ["cgutils", "intrinsic"]

T = TypeVar("T")
config: Any = numba.config
intrinsic: Any = extending.intrinsic  # Its own annotations hide that Numba passes `context`.


class Part(NamedTuple):
    names: list[str]
    without: str  # what happens if one of them is missing


_OPTIONS = "core.registry:cpu_target.options"
_LIBRARY = "core.codegen:JITCodeLibrary"
_RESULT = "core.compiler:CompileResult"
_DISPATCHER = "core.dispatcher:Dispatcher"
PARTS = {
    "reference counts": Part([f"{_OPTIONS}._nrt"], "solves are slower"),
    "linking": Part(
        [
            f"{_OPTIONS}.no_cpython_wrapper",
            f"{_OPTIONS}.no_cfunc_wrapper",
            f"{_LIBRARY}._optimize_final_module",
            f"{_LIBRARY}._finalize_final_module",
            f"{_LIBRARY}._get_module_for_linking",
            "core.compiler:Compiler.compile_extra",
        ],
        "compiling takes longer",
    ),
    "cache": Part(
        [
            "core.caching:NullCache.load_overload",
            "core.caching:NullCache.save_overload",
            "core.serialize:dumps",
            f"{_RESULT}._reduce",
            f"{_RESULT}._rebuild",
        ],
        "every process compiles again",
    ),
    "new types": Part([f"{_DISPATCHER}._compile_for_args"], "read-only arrays compile again"),
    "entry points": Part([f"{_DISPATCHER}.get_overload"], "each call takes microseconds longer"),
    "thread pool": Part(["np.ufunc.parallel:_is_initialized"], "a batch starts Numba's threads"),
}


@cache
def has(part: str) -> bool:
    for name in PARTS[part].names:
        try:
            _get(name)
        except (AttributeError, ImportError):
            lack = f"Numba {numba.__version__} has no numba.{name}, so {PARTS[part].without}"
            warnings.warn(f"{lack}. Reinstall fbdev to get a supported release.", stacklevel=2)
            return False
    return True


def _get(name: str) -> Any:
    return pkgutil.resolve_name(f"numba.{name}")


def dispatcher(function: Callable[..., Any], *, counts: bool, **options: Any) -> Any:
    """`numba.njit`. Unless it `counts` references, the function can make no array."""
    if config.DISABLE_JIT:
        return _Disabled()
    if has("reference counts"):
        options["_nrt"] = counts
    return numba.njit(function, **options)


class _Disabled:
    """A kernel under NUMBA_DISABLE_JIT."""

    signatures = ()

    def __call__(self, *arguments: Any) -> None:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, but this needs fbdev's kernels, and parts of those exist "
            "only as machine code. Unset it. Only an Inclusion solves without them, in PyTorch."
        )


@cache
def link_only() -> dict[str, Any]:
    """The options that compile a function as far as LLVM's IR, for kernels to link.

    Numba would optimise each such function with all that it calls, and emit machine code for it.
    The kernel that links it does both again, and only the kernel's code ever runs.
    """
    if not has("linking"):
        return {}
    from numba.core import codegen, compiler

    class Library(codegen.JITCodeLibrary):
        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True
            self._get_module_for_linking()  # This keeps a copy, with the functions.
            for function in self._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"
            super()._finalize_final_module()  # Numba still needs the addresses of the globals.

    class LinkOnly(compiler.Compiler):
        def compile_extra(self, func: Any) -> Any:
            self.state.library = Library(self.state.targetctx.codegen(), func.__qualname__)
            return super().compile_extra(func)

    return {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": LinkOnly}


class Store(Protocol):
    """Keeps one kernel's machine code, for each signature."""

    def load(self, signature: str, unpack: Callable[[bytes], T]) -> T | None: ...

    def save(self, signature: str, content: bytes) -> None: ...


def keep(kernel: Any, store: Store) -> None:
    """Have a kernel look in `store` before it compiles, and put there what it compiles."""
    if config.DISABLE_JIT or not has("cache"):
        return
    from numba.core import caching, compiler, serialize

    class Cache(caching.NullCache):
        def load_overload(self, sig: Any, target_context: Any) -> Any:
            def unpack(content: bytes) -> Any:
                types, reduced = pickle.loads(content)
                if types != sig:  # Two named tuples may print alike.
                    return None
                return compiler.CompileResult._rebuild(target_context, *reduced)

            target_context.refresh()
            return store.load(str(sig), unpack)

        def save_overload(self, sig: Any, cres: Any) -> None:
            if not cres.library.has_dynamic_globals:  # Addresses do not outlive the process.
                store.save(str(sig), serialize.dumps((sig, cres._reduce())))

    kernel._cache = Cache()


def convert_before_compiling(kernel: Any, convert: Callable[[Any], Any]) -> None:
    """On arguments of new types, call the kernel with `convert(arguments)` if those are others."""
    if config.DISABLE_JIT or not has("new types"):
        return
    compile_for = kernel._compile_for_args

    def on_new_types(*arguments: Any) -> Any:
        others = convert(arguments)
        return compile_for(*arguments) if others is arguments else lambda *_: kernel(*others)

    kernel._compile_for_args = on_new_types


def entry_point(kernel: Any, types: tuple[Any, ...]) -> Callable[..., Any]:
    """The kernel's code for these types, which does not look at those of its arguments."""
    return kernel.get_overload(types) if has("entry points") else kernel


def thread_limit() -> int:
    """`numba.get_num_threads()`, without starting a pool, which a later fork might not survive."""
    if has("thread pool") and not _get(PARTS["thread pool"].names[0]):
        return config.NUMBA_NUM_THREADS  # Nobody has called `set_num_threads`.
    return numba.get_num_threads()


@cache
def processor() -> tuple[str, str]:
    """The name and the features of the processor that Numba compiles for."""
    features = config.CPU_FEATURES
    if features is None:
        try:
            features = llvmlite.binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot tell them on every system.
            features = ""
        if not config.ENABLE_AVX:
            features = features.replace("+avx", "-avx")
    return config.CPU_NAME or llvmlite.binding.get_host_cpu_name(), features
