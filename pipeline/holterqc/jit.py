"""All kernels are compiled through these decorators.

It uses Numba's internals, so pyproject.toml bounds Numba's version.
"""

import contextlib
import hashlib
import inspect
import pickle
from collections.abc import Callable, Iterator
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import compiler, config
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import AnalysisPass, register_pass
from numba.core.imputils import impl_ret_borrowed
from numba.core.registry import cpu_target
from numba.core.typed_passes import NopythonTypeInference
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., object])

# Sums may be reordered, so that they vectorise; NaN keeps its meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and cache: in the user's cache folder if the package is read-only."""
    options: dict[str, Any] = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(**options)(function)
    dispatcher._compiler.compile = _vectorising_short_loops()(dispatcher._compiler.compile)
    with contextlib.suppress(RuntimeError):  # no writable folder at all
        dispatcher._cache = _CheckedCache(function)
    return cast(Function, dispatcher)


@contextlib.contextmanager
def _vectorising_short_loops() -> Iterator[None]:
    """Switch on LLVM's vectoriser for unrolled loops. Numba holds its lock meanwhile, so others' code is unaffected."""
    before, vars(config)["SLP_VECTORIZE"] = vars(config)["SLP_VECTORIZE"], 1
    try:
        yield
    finally:
        vars(config)["SLP_VECTORIZE"] = before


def kernel_of_steps(function: Function) -> Function:
    """Compile a kernel that calls steps in neighbouring files, whose changes Numba's cache would not notice."""
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    return kernel(function)


def step(function: Function) -> Function:
    """Compile a part of a kernel that never meets NaN, which lets minima and maxima vectorise.

    Only kernels can call it.

    It is optimised once, with its kernel. Numba's public means do worse: `register_jitable` compiles about 40% longer
    and its copies can differ in the last bit, and `inline="always"` compiles nearly four times as long.
    """
    flags: Any = compiler.Flags()
    flags.nrt = flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.fastmath, flags.error_model = {*_FAST_MATH, "nnan"}, "numpy"

    @cache
    def lowered_for(types: tuple[Any, ...]) -> Any:
        target = cpu_target.target_context
        library = _OnlyToLink(target.codegen(), function.__qualname__)
        return compiler.compile_extra(
            cpu_target.typing_context, target, function, types, None, flags, {}, library, _StepCompiler
        )

    @wraps(function)
    def declare(_: object, *types: Any) -> Any:
        lowered = lowered_for(tuple(map(numba.types.unliteral, types)))

        def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            context.add_linking_libs([lowered.library])
            result = context.call_internal(builder, lowered.fndesc, signature, values)
            return impl_ret_borrowed(context, builder, signature.return_type, result)

        return lowered.signature, call

    context = inspect.Parameter("context", inspect.Parameter.POSITIONAL_ONLY)
    vars(declare)["__signature__"] = inspect.Signature([context, *inspect.signature(function).parameters.values()])
    return cast(Function, intrinsic(declare))


@register_pass(mutates_CFG=False, analysis_only=True)
class _StopCounting(AnalysisPass):
    """Count no references within a step, which allocates nothing. For a slice, that costs more than most steps do."""

    _name = "holterqc_stop_counting"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        state.targetctx = state.targetctx.subtarget(enable_nrt=False)
        return False


class _StepCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_StopCounting, NopythonTypeInference)  # which would refuse to return a slice otherwise
        passes.finalize()
        return [passes]


class _OnlyToLink(JITCodeLibrary):
    """Leave a step unoptimised until it is linked.

    Should Numba rename what this overrides, compiling is slower and the results are the same.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _CheckedFiles(IndexDataCacheFile):
    """End each cache file in a checksum, and count it as absent if that fails.

    Numba would raise, or run damaged machine code.
    """

    def save(self, key: object, data: object) -> None:
        """Name the file after its key.

        Numba numbers them, so two processes that compile at once could get each other's code.
        """
        name = self._data_name(int(hashlib.sha256(repr((key, self._source_stamp)).encode()).hexdigest()[:12], 16))
        self._save_data(name, data)
        self._save_index({**self._load_index(), key: name})

    def _dump(self, value: object) -> bytes:
        pickled: bytes = super()._dump(value)
        return pickled + hashlib.sha256(pickled).digest()

    def _load_index(self) -> Any:
        return super()._load_index() if _read_if_sound(self._index_path, pickle.dumps(self._version, -1)) else {}

    def _load_data(self, name: str) -> Any:
        return pickle.loads(pickled) if (pickled := _read_if_sound(self._data_path(name))) else None


class _CheckedCache(FunctionCache):
    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(
            self.cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp()
        )


def _read_if_sound(path: str, header: bytes = b"") -> bytes | None:
    """Return what lies between a file's header and its checksum, or None if it is missing or damaged."""
    try:
        content = Path(path).read_bytes()
    except OSError:
        return None
    pickled = content[len(header) : -hashlib.sha256().digest_size]
    return pickled if content == header + pickled + hashlib.sha256(pickled).digest() else None


@cache
def _digest(folder: Path) -> str:
    sources = [Path(__file__), *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]
