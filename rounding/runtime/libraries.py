"""In place of Numba's libraries, which optimise and assemble a function again with each caller."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from llvmlite import binding
from numba.core.codegen import CodeLibrary, JITCodeLibrary

from rounding.runtime.machine_code import link, object_file

_LOADED: set[str] = set()


class Library(JITCodeLibrary):
    """One function's code. It stays text, for callers to inline, unless it is `assemble`d."""

    def __init__(self, codegen: Any, name: str) -> None:
        CodeLibrary.__init__(self, codegen, name)
        self._texts: list[str] = []
        self._callees: dict[Any, None] = {}
        self.objects: dict[str, bytes] = {}  # its own and all that it calls, by symbol

    def assemble(self, symbol: str, *more_symbols: str, is_hot: bool) -> None:
        texts, objects = self._gather()
        own = object_file(link(texts), (symbol, *more_symbols), self._codegen._tm, is_hot=is_hot)
        self.objects, self._texts = objects | {symbol: own}, []

    def address_of(self, symbol: str) -> int:
        """Loads the objects into this process. A symbol names the same code in every process."""
        engine = self._codegen._engine._ee
        for name in [name for name in self.objects if name not in _LOADED]:
            engine.add_object_file(binding.ObjectFileRef.from_data(self.objects[name]))
            _LOADED.add(name)
        engine.finalize_object()
        if not (address := engine.get_global_value_address(symbol)):
            raise LookupError(f"the compiled code has no {symbol}")
        return int(address)

    def _gather(self) -> tuple[list[str], dict[str, bytes]]:
        objects: dict[str, bytes] = {}
        texts, found = [], [self]
        for library in found:
            if not isinstance(library, Library):
                texts.append(_text_of(library))
            elif library.objects:
                objects |= library.objects
            else:
                texts += library._texts
                found += [callee for callee in library._callees if callee not in found]
        return texts, objects

    # What Numba calls.

    def add_ir_module(self, module: Any) -> None:
        self._texts.append(str(module))

    def add_linking_library(self, library: Any) -> None:
        self._callees[library] = None

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> "Library":
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """Only a wrapper for Python reads it, and gets it when it is loaded."""

    def _get_module_for_linking(self) -> Any:
        """Numba keeps the helpers that it compiled for us, and may give one to a user's code."""
        module = link(self._gather()[0])
        for function in module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        return module


@contextmanager
def making_libraries(codegen: Any) -> Iterator[None]:
    """For Numba's own helpers too, such as `np.zeros`. Its compiler lock must be held."""
    previous, codegen._library_class = codegen._library_class, Library
    try:
        yield
    finally:
        codegen._library_class = previous


@cache
def _text_of(library: Any) -> str:
    return str(library._get_module_for_linking())
