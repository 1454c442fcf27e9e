"""Structs back into the plain values that a drill file holds. The reader's twin."""

import datetime
from collections.abc import Callable
from typing import Any, get_args

import yaml
from msgspec import Struct

from emulator.core.fields import Kind
from emulator.core.steps import ACTIONS, Step
from emulator.core.ticks import OPTION_TICKS, Ticks
from emulator.core.units import format_decimal, format_duration, format_price, format_time_of_day
from emulator.drill.shapes import Shape, fields_of, shape_of

_STEP_NAMES = {action: name for name, action in ACTIONS.items()}


def _format_tick(ticks: Ticks) -> str:
    names = {schedule: name for name, schedule in OPTION_TICKS.items()}
    return names.get(ticks) or format_price(ticks.small)


_FORMATS: dict[Kind | None, Callable[[Any], str]] = {
    Kind.PRICE: format_price,
    Kind.PRICE_OR_NONE: format_price,
    Kind.DECIMAL: format_decimal,
    Kind.PERCENT: format_decimal,
    Kind.TIME: lambda time: format_time_of_day(time, trim=True),
    Kind.DURATION: format_duration,
    Kind.TICK: _format_tick,
}


def plain_struct(struct: Struct) -> dict[str, Any]:
    """Fields at their defaults are left out. Prices are text, so that they stay exact."""
    return {
        name: plain_value(value, field.shape)
        for name, field in fields_of(type(struct)).items()
        if (value := getattr(struct, name)) != field.default or field.required
    }


def plain_step(step: Step) -> dict[str, Any]:
    name, body = _STEP_NAMES[type(step.action)], plain_struct(step.action)
    return {name: next(iter(body.values())) if name in ("at", "wait", "note") else body}


def plain_value(value: Any, shape: Shape) -> Any:
    if value is None:
        return None
    if shape.kind in _FORMATS:
        return _FORMATS[shape.kind](value)
    match value:
        case Step():
            return plain_step(value)
        case Struct():
            return plain_struct(value)
        case dict():
            each_shape = shape_of(get_args(shape.type)[1])
            return {key: plain_value(each, each_shape) for key, each in value.items()}
        case list() | tuple():
            return [plain_value(each, shape_of(get_args(shape.type)[0])) for each in value]
        case datetime.date():
            return value.isoformat()
    return value


def to_yaml(plain: dict[str, Any]) -> str:
    return yaml.safe_dump(plain, sort_keys=False, default_flow_style=None, width=200)
