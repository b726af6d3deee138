"""Compiles a function that only kernels call as far as LLVM's IR, and no further.

Numba would optimise each such function with all that it calls, and emit machine code for it. The
kernel that links it does both again, and only the kernel's code ever runs.
"""

from typing import Any

from numba.core import codegen, compiler


class _Library(codegen.JITCodeLibrary):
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
    """A `pipeline_class` for functions without wrappers."""

    def compile_extra(self, func: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)
