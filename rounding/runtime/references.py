"""Inner functions take named tuples by reference.

Numba passes a tuple as all of its parts, which for a workspace is hundreds of arguments. Those made
most of the code to compile, and much of the time of a call.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_cast, lower_getattr_generic, models, register_model


class Reference(types.Type):
    """Points to a named tuple in a caller's frame, and keeps nothing alive."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"&{target}")

    @property
    def key(self) -> Any:
        return self.target

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other == self.target else None


def as_passed(kind: Any) -> Any:
    """The type that an inner function gets. Otherwise each constant would be a type of its own."""
    kind = types.unliteral(kind)
    return Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


def holds_reference(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return any(map(holds_reference, kind))
    return isinstance(kind, Reference)


@register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        fields = kind.target.fields
        return as_passed(kind.target[fields.index(name)]) if name in fields else None


@lower_getattr_generic(Reference)
def _field(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
    at = kind.target.fields.index(name)
    field = cgutils.gep_inbounds(builder, pointer, 0, at)
    if isinstance(kind.target[at], types.BaseNamedTuple):
        return field
    return impl_ret_borrowed(context, builder, kind.target[at], builder.load(field))


@lower_cast(types.BaseNamedTuple, Reference)
def _refer(context: Any, builder: Any, source: Any, kind: Reference, value: Any) -> Any:
    return cgutils.alloca_once_value(builder, value)


def promise_constant(context: Any, function: Any, kinds: tuple[Any, ...]) -> None:
    """Tell LLVM that the tuples do not change, so that loops read each field once."""
    arguments = context.call_conv.get_arguments(function)
    packer, at = context.get_arg_packer, 0
    for kind in kinds:
        if isinstance(kind, Reference):
            for promise in "noalias", "captures(none)":
                arguments[at].add_attribute(promise)
            size = context.get_abi_sizeof(context.get_value_type(kind.target))
            arguments[at].attributes.dereferenceable, arguments[at].attributes.align = size, 8
        at += len(packer([kind]).argument_types)
