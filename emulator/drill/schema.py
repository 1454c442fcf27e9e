"""The JSON Schema of a drill, made from the same structs that the reader fills."""

import datetime
from typing import Any, Literal, get_args, get_origin

from msgspec import Struct

from emulator.core.fields import Kind
from emulator.core.steps import ACTIONS, Step
from emulator.drill.drill import Drill
from emulator.drill.shapes import Shape, fields_of, is_struct, shape_of

Schema = dict[str, Any]
_NUMBER_OR_TEXT = ["number", "string"]
_SCALARS: dict[Any, Schema] = {
    # An editor's YAML parser may take a ticker, an id or a time for a number or a boolean.
    str: {"type": ["string", "number", "boolean"]},
    int: {"type": ["integer", "string"], "minimum": 0},
    bool: {"type": "boolean"},
    datetime.date: {"type": "string", "description": "a date, as 2024-08-28"},
    Kind.PRICE: {"type": _NUMBER_OR_TEXT, "description": "dollars, up to six places"},
    Kind.PRICE_OR_NONE: {"type": _NUMBER_OR_TEXT, "description": "dollars, or none"},
    Kind.DECIMAL: {"type": _NUMBER_OR_TEXT},
    Kind.PERCENT: {"type": _NUMBER_OR_TEXT, "description": "a percentage"},
    Kind.TIME: {"type": _NUMBER_OR_TEXT, "description": "Eastern time, as 15:50:00"},
    Kind.DURATION: {"type": _NUMBER_OR_TEXT, "description": "with its unit, as 5m or 250us"},
    Kind.VENUE: {"type": "string", "examples": ["nasdaq", "nyse", "arca", "american", "bzx"]},
    Kind.TICK: {"type": _NUMBER_OR_TEXT, "examples": [0.01, 0.05, "penny", "nickel"]},
}


def drill_schema() -> Schema:
    definitions: Schema = {}
    definitions["Step"] = {
        "type": "object",
        "minProperties": 1,
        "maxProperties": 1,
        "additionalProperties": False,
        "properties": {name: _reference(action, definitions) for name, action in ACTIONS.items()},
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "pearl-emulator drill",
        **_object(Drill, definitions),
        "definitions": definitions,
    }


def _object(struct: type[Struct], definitions: Schema) -> Schema:
    fields = fields_of(struct)
    required = [name for name, field in fields.items() if field.required]
    return {
        "type": "object" if required else ["object", "null"],
        "properties": {name: _schema(field.shape, definitions) for name, field in fields.items()},
        "required": required,
        "additionalProperties": False,
    }


def _reference(struct: type[Struct], definitions: Schema) -> Schema:
    name = struct.__name__
    if struct is not Step and name not in definitions:
        whole = _object(struct, definitions)
        shorthand = getattr(struct, "shorthand", None)
        definitions[name] = (
            {"anyOf": [whole, whole["properties"][shorthand]]} if shorthand else whole
        )
    return {"$ref": f"#/definitions/{name}"}


def _schema(shape: Shape, definitions: Schema) -> Schema:
    hint, origin, inner = shape.type, get_origin(shape.type), get_args(shape.type)
    if shape.kind is not None:
        return _SCALARS[shape.kind]
    if is_struct(hint):
        return _reference(hint, definitions)
    if origin is Literal:
        return {"enum": [*inner, True, False] if "yes" in inner else list(inner)}
    if origin is dict:
        return {"type": "object", "additionalProperties": _schema(shape_of(inner[1]), definitions)}
    if origin in (list, tuple):
        item = _schema(shape_of(inner[0]), definitions)
        many = {"type": "array", "items": item}
        return many if origin is list else {"anyOf": [many, item]}
    return _SCALARS[hint]
