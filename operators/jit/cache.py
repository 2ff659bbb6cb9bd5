"""The disk cache of compiled code: one file for each function and signature.

Numba's own cache keeps one index for each function, which unpickles every class that was ever
passed to it. One class that no longer exists would then break the cache for all, and processes
that start together race for the index. Here entries are independent and appear by rename.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core import caching, compiler, serialize, types

from recon.operators.jit.fingerprint import fingerprint
from recon.operators.jit.references import Reference

_SYMBOL_PREFIX = "recon.unit."

# Functions that others call by symbol: their dispatchers by name, and what each symbol stands for.
_units: dict[str, Any] = {}
_symbols: dict[str, tuple[str, tuple[Any, ...]]] = {}


@functools.cache
def cache_folder() -> Path | None:
    """The first folder that can be written. It is never inside the installed package."""
    named = [os.environ.get(name) for name in ("RECON_CACHE_DIR", "NUMBA_CACHE_DIR")]
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    owner = os.getuid() if hasattr(os, "getuid") else 0
    private = Path(tempfile.gettempdir(), f"recon-cache-{owner}")
    for folder in [*(Path(name) for name in named if name), Path(home, "recon"), private]:
        with contextlib.suppress(OSError, RuntimeError):
            folder = folder.expanduser()
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Entries are code: in a shared place, trust only a folder of the user's own.
            if folder != private or folder.lstat().st_uid == owner:
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


def _named_classes(numba_types: Any) -> Iterator[type]:
    for item in numba_types:
        if isinstance(item, types.BaseNamedTuple):
            yield item.instance_class
        if isinstance(item, types.BaseTuple):
            yield from _named_classes(item)
        if isinstance(item, Reference):
            yield from _named_classes([item.target])


@functools.cache
def _toolchain() -> str:
    # Code generators are registered with Numba, out of a fingerprint's sight.
    here = Path(__file__).parent
    generators = [here.parent / "kernels" / name for name in ("lanes.py", "vectors.py")]
    sources = b"".join(path.read_bytes() for path in [*sorted(here.glob("*.py")), *generators])
    versions = sys.version, numba.__version__, np.__version__, numba.config.BOUNDSCHECK
    return hashlib.sha256(sources).hexdigest() + repr(versions)


@functools.cache
def _announce_compile() -> None:
    print("recon: compiling for this kind of problem; later runs reuse it.", file=sys.stderr)


class DiskCache(caching.NullCache):
    def __init__(self, dispatcher: Any) -> None:
        self.function = dispatcher.py_func
        self.name = f"{self.function.__module__}.{self.function.__qualname__}"
        self.codegen = dispatcher.targetctx.codegen

    def _path(self, arguments: Any) -> Path | None:
        folder = cache_folder()
        machine = _toolchain(), repr(self.codegen().magic_tuple()), repr(tuple(arguments))
        key = fingerprint(self.function, *_named_classes(arguments), *machine)
        return folder / f"{self.function.__name__}-{key[:32]}.nbc" if folder else None

    def load_overload(self, arguments: Any, target_context: Any) -> Any:
        path = self._path(arguments)
        if path is not None and path.exists():
            classes = {cls.__name__: cls for cls in _named_classes(arguments)}
            # A damaged entry can fail in any way, and is simply compiled again.
            with contextlib.suppress(Exception):
                content = path.read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:
                    return _rebuild(content[32:], classes, target_context)
        _announce_compile()
        return None

    def save_overload(self, arguments: Any, result: Any) -> None:
        path = self._path(arguments)
        if path is None or result.library.has_dynamic_globals:
            return
        with contextlib.suppress(OSError, pickle.PicklingError, TypeError):
            content = _serialize(result, set(_named_classes(arguments)))
            handle, temporary = tempfile.mkstemp(dir=path.parent, suffix=".part")
            with os.fdopen(handle, "wb") as file:
                file.write(hashlib.sha256(content).digest() + content)
            Path(temporary).replace(path)


def _serialize(result: Any, classes: set[type]) -> bytes:
    class Pickler(serialize.NumbaPickler):
        def persistent_id(self, item: Any) -> str | None:
            return item.__name__ if isinstance(item, type) and item in classes else None

    names = [function.name for function in result.library._final_module.functions]
    called = [_symbols[name] for name in names if name.startswith(_SYMBOL_PREFIX)]
    buffer = io.BytesIO()
    Pickler(buffer, protocol=5).dump((called, result._reduce()))
    return buffer.getvalue()


def _rebuild(content: bytes, classes: dict[str, type], target_context: Any) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, name: str) -> type:
            return classes[name]

    called, payload = Unpickler(io.BytesIO(content)).load()
    for name, arguments in called:
        link_unit(_units[name], arguments)
    target_context.refresh()
    return compiler.CompileResult._rebuild(target_context, *payload)


def attach_cache(dispatcher: Any) -> Any:
    dispatcher._cache = DiskCache(dispatcher)
    _units[dispatcher._cache.name] = dispatcher
    return dispatcher


def link_unit(dispatcher: Any, arguments: tuple[Any, ...]) -> tuple[str, Any]:
    """Compile or load a function, and give the symbol that calls it and its return type."""
    dispatcher.compile(arguments)
    result = dispatcher.overloads[arguments]
    name = dispatcher._cache.name
    symbol = _SYMBOL_PREFIX + hashlib.sha256(f"{name}{arguments}".encode()).hexdigest()[:24]
    if symbol not in _symbols:
        address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
        llvmlite.binding.add_symbol(symbol, address)
        _symbols[symbol] = name, arguments
    return symbol, result.signature.return_type
