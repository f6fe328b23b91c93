"""The key `time` of a model file."""

from __future__ import annotations

from collections.abc import Mapping

from derive.errors import did_you_mean
from derive.language.text.toml_file import Value

_KINDS = ("continuous", "discrete")


def stated_discrete(fields: Mapping[str, Value]) -> bool | None:
    """Whether the file says that its time is discrete, or None if it does not say."""
    if "time" not in fields:
        return None
    word = fields["time"].string()
    if word not in _KINDS:
        hint = did_you_mean(word, _KINDS, 'Write time = "discrete" or time = "continuous".')
        raise fields["time"].error(f"'{word[:60]}' is not a kind of time", hint)
    return word == "discrete"
