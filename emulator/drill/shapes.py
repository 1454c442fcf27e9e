"""What each field of a struct holds, read from its annotations, for the reader and the writer."""

from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin, get_type_hints

from msgspec import NODEFAULT, Struct, UnsetType
from msgspec.structs import fields

from emulator.core.fields import Kind


class Shape(NamedTuple):
    type: Any
    kind: Kind | None
    optional: bool


class Field(NamedTuple):
    shape: Shape
    required: bool
    default: object


@cache
def shape_of(hint: Any) -> Shape:
    if get_origin(hint) is Annotated:
        inner, kind = get_args(hint)[:2]
        return Shape(inner, kind, kind is Kind.PRICE_OR_NONE)
    if get_origin(hint) in (Union, UnionType):
        options = [each for each in get_args(hint) if each not in (NoneType, UnsetType)]
        shape = shape_of(options[0])
        return shape._replace(optional=shape.optional or NoneType in get_args(hint))
    return Shape(hint, None, False)


@cache
def fields_of(struct: type[Struct]) -> dict[str, Field]:
    """The fields that users may write."""
    hints = get_type_hints(struct, include_extras=True)
    found = {}
    for field in fields(struct):
        shape = shape_of(hints[field.name])
        default = field.default if field.default_factory is NODEFAULT else field.default_factory()
        if shape.kind is not Kind.INTERNAL:
            found[field.name] = Field(shape, field.required, default)
    return found


def is_struct(hint: Any) -> bool:
    return isinstance(hint, type) and issubclass(hint, Struct)
