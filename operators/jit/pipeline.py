"""A shorter way through LLVM for the package's own functions, for the sake of the first run.

Numba optimises each function three times and makes machine code of it, and does it all again in
every caller. Here that happens once, in the function that is finally called.
"""

from typing import Any

from numba.core import codegen, compiler


class _Library(codegen.JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        # The code that unpacks Python's arguments is long, and spends its time in C anyway.
        for function in module.functions if module.name == "wrapper" else ():
            if not function.is_declaration:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _InlinedLibrary(_Library):
    """Only ever linked into others."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class Pipeline(compiler.Compiler):
    """With `forceinline`, the result has no machine code, and so no place in a dispatcher."""

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.flags.no_compile = state.flags.forceinline
        kind = _InlinedLibrary if state.flags.forceinline else _Library
        state.library = kind(state.targetctx.codegen(), function.__qualname__)
        state.library.enable_object_caching()
        return super().compile_extra(function)
