"""Optimise a function and all that it calls once, as a whole.

numba optimises each function and makes machine code of it, and then does both again in each
caller, and in each caller's caller.
"""

import zlib
from typing import Any

from llvmlite import binding as llvm
from numba.core import codegen


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


class _Unfinished(codegen.JITCodeLibrary):
    _codegen: Any
    counts_references = False

    def _optimize_functions(self, ll_module: Any) -> None:
        """Counts of references must be pruned early, or they keep loops from vectorising."""
        ll_module.data_layout = self._codegen._data_layout
        if self.counts_references and ll_module.name != "wrapper":
            for function in _defined(ll_module):
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _gather(self, module: Any) -> list["PartLibrary"]:
        """Link into a module all that this function calls, and return the parts among it."""
        found = list(dict.fromkeys(self._linking_libraries))
        for library in found:
            if isinstance(library, PartLibrary):
                found += [
                    new for new in dict.fromkeys(library._linking_libraries) if new not in found
                ]
        parts = [library for library in found if isinstance(library, PartLibrary)]
        for part in parts:
            module.link_in(part._final_module, preserve=True)
        # These come last, since only what is called by then is taken from them.
        for library in found:
            if not isinstance(library, PartLibrary):
                module.link_in(library._get_module_for_linking(), preserve=True)
        return parts


def _copies(module: Any, parts: list["PartLibrary"]) -> list[Any]:
    """The functions of a module that came from these parts."""
    names = {function.name for part in parts for function in _defined(part._final_module)}
    return [function for function in _defined(module) if function.name in names]


class PartLibrary(_Unfinished):
    """A function that only compiled code calls. It has no machine code of its own."""

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, name: str, environment: Any) -> None:
        self.environment = name, environment

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self.finalize()
        return 0

    def _get_module_for_linking(self) -> Any:
        """For a caller that numba compiles in its own way."""
        module = self._final_module.clone()
        for function in _copies(module, [self, *self._gather(module)]):
            function.linkage = "linkonce_odr"
        return module


class WholeLibrary(_Unfinished):
    """A function that Python calls."""

    def add_ir_module(self, ir_module: Any) -> None:
        # The wrapper only unpacks Python's arguments, but is as long as the loop that it calls.
        for function in _defined(ir_module) if ir_module.name == "wrapper" else ():
            if function.name.startswith("_ZN7cpython"):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(ir_module)

    def finalize(self) -> None:
        self._codegen._check_llvm_bugs()
        parts = self._gather(self._final_module)
        self._optimize(self._final_module, parts)
        self._final_module.verify()
        self._finalize_final_module()
        for name, environment in (part.environment for part in parts):
            if self._codegen._engine.is_symbol_defined(name):
                self._codegen.set_env(name, environment)

    def _optimize(self, module: Any, parts: list[PartLibrary]) -> None:
        # The loader takes functions of one name to be the same, and these are about to change.
        mark = zlib.crc32(_defined(module)[0].name.encode())
        for function in _copies(module, parts):
            function.linkage, function.name = "internal", f"{function.name}_{mark:08x}"
        passes, builder = self._codegen._module_pass_manager()
        # A tuple of arrays is hundreds of arguments, of which a part reads a few. Drop them first.
        early = llvm.create_new_module_pass_manager()
        early.add_sroa_pass()
        early.add_dead_arg_elimination_pass()
        early.run(module, builder)
        passes.run(module, builder)
