"""From LLVM's text to an object file."""

from collections.abc import Collection, Iterable
from typing import Any

from llvmlite import binding


def link(texts: Iterable[str]) -> Any:
    module, *others = map(binding.parse_assembly, texts)
    for other in others:
        module.link_in(other)
    return module


def object_file(module: Any, exported: Collection[str], machine: Any, *, is_hot: bool) -> bytes:
    """Code that only converts arguments is not hot, and gains little from LLVM."""
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name not in exported:
            value.linkage = "internal"
    module.verify()
    _run(_passes("global_dead_code_eliminate", "sroa", "simplify_cfg"), module, machine, level=0)
    if is_hot and any(function.name == "NRT_incref" for function in module.functions):
        # Reference counts keep a loop from being vectorised, and must be seen to cancel first.
        tidying = "always_inliner", "sroa", "instruction_combine", "jump_threading", "simplify_cfg"
        _run(_passes(*tidying, "refprune"), module, machine, level=0)
    _run(None, module, machine, level=2 if is_hot else 0)
    return bytes(machine.emit_object(module))


def _passes(*names: str) -> Any:
    passes = binding.create_new_module_pass_manager()
    for name in names:
        getattr(passes, f"add_{name}_pass")()
    return passes


def _run(passes: Any, module: Any, machine: Any, *, level: int) -> None:
    """With no passes given, LLVM's usual ones for the level."""
    options = binding.create_pipeline_tuning_options(speed_level=level)
    options.loop_vectorization, options.slp_vectorization = True, False
    builder = binding.create_pass_builder(machine, options)
    (passes or builder.getModulePassManager()).run(module, builder)
