"""Decorators for compiled functions.

`compiled`  an entry point: called from Python, cached on disk.
`inner`     compiled into its callers, and plain Python when Python calls it.
`allocating` is `inner` for the few functions that need temporary arrays, such as LAPACK's.
`separate`  compiled and cached on its own, and called by symbol from compiled code, so that LLVM
            does not optimise a large body again in every caller.

The package's own functions are built without Numba's runtime. That drops reference counting, and
makes an allocation inside an iteration a compile error.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import cgutils, errors, types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from recon.operators.jit.cache import attach_cache, link_unit
from recon.operators.jit.fingerprint import is_own
from recon.operators.jit.pipeline import Pipeline

Function = TypeVar("Function", bound=Callable[..., Any])
Codegen = Callable[[Any, Any, Any, Any], Any]

# Not "nnan" or "ninf": bounds may be infinite, and a diverged run must be seen.
FAST_MATH = ("reassoc", "contract", "arcp", "nsz")

_allocating: set[Callable[..., Any]] = set()


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    options.setdefault("_nrt", not is_own(function) or function in _allocating)
    if is_own(function):
        options["pipeline_class"] = Pipeline
    options.setdefault("forceinline", False)  # or it would follow the first caller
    fastmath = set(FAST_MATH) if is_own(function) else False
    return numba.njit(
        function, fastmath=fastmath, error_model="numpy", no_cfunc_wrapper=True, **options
    )


def compiled(function: Function) -> Function:
    return attach_cache(_jit(function, nogil=True))


def unit(function: Callable[..., Any], **options: Any) -> Any:
    """A cached dispatcher that only compiled code can call."""
    return attach_cache(_jit(function, no_cpython_wrapper=True, **options))


def register(stub: Callable[..., Any], resolve: Callable[..., tuple[Any, Codegen]]) -> None:
    """Let compiled code call `stub`. `resolve` maps argument types to a signature and its code.

    Unlike `numba.extending.overload`, this adds no wrapper function, and does not compile again
    for each literal argument or each caller's flags. That halves the first run's wait.
    """

    class Template(AbstractTemplate):
        key = stub

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return None if keywords else resolve(*map(_without_literals, arguments))[0]

    @lower_builtin(stub, types.VarArg(types.Any))
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return resolve(*signature.args)[1](context, builder, signature, values)

    infer_global(stub, types.Function(Template))


def _without_literals(numba_type: Any) -> Any:
    if isinstance(numba_type, types.Tuple | types.UniTuple):
        return types.Tuple([_without_literals(item) for item in numba_type])
    return types.unliteral(numba_type)


@functools.cache
def _linked_result(function: Callable[..., Any], arguments: tuple[Any, ...], identity: Any) -> Any:
    # Were it not inlined, a process that compiles would call the function's own machine code, and
    # one that loads the cache the caller's copy, which is optimised again and rounds differently.
    dispatcher = _jit(function, no_cpython_wrapper=True, forceinline=is_own(function))
    return dispatcher._compiler.compile(arguments, None)


def linked_call(
    function: Callable[..., Any], arguments: tuple[Any, ...], identity: Any = None
) -> tuple[Any, Codegen]:
    """A call that links the function's code into the caller."""
    try:
        result = _linked_result(function, arguments, identity)
    except errors.TypingError as error:
        # Numba would wrap its own error type again at every level up to the solver.
        raise TypeError(f"Numba cannot compile {function.__qualname__}: {error}") from None

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    return result.signature, codegen


def symbol_call(dispatcher: Any, arguments: tuple[Any, ...]) -> tuple[Any, Codegen]:
    """A call to a separately compiled function, which must not raise."""
    symbol, returned = link_unit(dispatcher, arguments)

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        prototype = context.call_conv.get_function_type(returned, arguments)
        callee = cgutils.get_or_insert_function(builder.module, prototype, symbol)
        return context.call_conv.call_function(builder, callee, returned, arguments, values)[1]

    return returned(*arguments), codegen


def inner(function: Function) -> Function:
    register(function, lambda *arguments: linked_call(function, arguments))
    return function


def allocating(function: Function) -> Function:
    _allocating.add(function)
    return inner(function)


def separate(function: Function) -> Function:
    dispatcher = unit(function)
    register(function, lambda *arguments: symbol_call(dispatcher, arguments))
    return function


def always_compiled(function: Function) -> Function:
    """Like `separate`, and the same machine code when Python calls it."""
    dispatcher = unit(function)

    def call(*arguments: Any) -> Any:
        return from_python(arguments)

    def enter(arguments: tuple[Any, ...]) -> Any:
        return call(*arguments)

    from_python = python_entry(enter, function)
    register(call, lambda *arguments: symbol_call(dispatcher, arguments))
    return call  # type: ignore[return-value]


def python_entry(enter: Function, body: Callable[..., Any]) -> Function:
    """`compiled`, under a name of the function that it leads to."""
    enter.__module__ = body.__module__
    enter.__name__ = enter.__qualname__ = f"{body.__name__}_from_python"
    return compiled(enter)
