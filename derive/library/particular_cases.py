"""The setting of a particular case: with parameters fixed, or with laws put in."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from derive.errors import DeriveError
from derive.language.expressions.scope import Scope
from derive.language.text.snippets import Snippet
from derive.language.text.spelling import respell
from derive.methods.preparation.particular_cases import particular_case
from derive.model.expression import Expr, Num
from derive.model.records import Distribution
from derive.numeric.setting import Setting, exact_number, find_name


def with_fixed(setting: Setting, texts: Mapping[str, object], origin: str = "") -> Setting:
    """With numbers or expressions in the place of parameters. A size takes only a whole number."""
    if not texts:
        return setting
    model, values, sizes = setting.model, {}, {}
    for given, text in texts.items():
        name = find_name(given, model.parameters, "parameter", model)
        value = _value(setting, text, f"{origin} {given}".strip())
        if name not in model.sizes and name not in model.shaping:
            values[name] = value
        elif isinstance(value, Num):
            sizes[name] = value.value
        else:
            raise DeriveError(f"{name} is used in a range, so it can be fixed only at a number")
    setting = setting.with_values(sizes, origin)
    try:
        record = particular_case(setting.with_defaults(), values)
    except ZeroDivisionError:
        raise DeriveError("the fixed values make the model divide by zero") from None
    free = {name: value for name, value in setting.values.items() if name not in values}
    laws = {**setting.laws, **record.declared_defaults}
    return Setting(record, free, laws, setting.given - values.keys())


def _value(setting: Setting, text: object, origin: str) -> Expr:
    if isinstance(text, str):
        return Scope(setting.model.parameters).read(respell(Snippet.of(text, origin)))
    return Num(exact_number(text, origin))


def with_stated(setting: Setting, laws: Mapping[str, Distribution]) -> Setting:
    """With laws that are never general. The others lose their defaults."""
    model = setting.model.with_stated(laws)
    stated = model.declared_stated
    defaults = {name: law for name, law in {**setting.laws, **laws}.items() if name in stated}
    return replace(setting, model=model, laws=defaults)
