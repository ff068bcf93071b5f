"""nginx's ``log_format`` or Apache's ``LogFormat``, turned into a pattern."""

import re

from ...errors import InputError
from .apache import as_nginx, is_apache
from .fields import Fields, recognise, settle

_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|(\w+))")
_STRING = r"""'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)\""""
_DIRECTIVE = re.compile(r"\s*log_format\s+\S+\s+(?:escape=\w+\s+)?(.*?)[\s;]*", re.DOTALL)
_STRINGS = re.compile(r"(?:\s*'(?:[^'\\]|\\.)*')+[\s;]*", re.DOTALL)
_ESCAPES = {"t": "\t", '"': '"', "'": "'", "\\": "\\"}

# What a variable holds, where the text after it does not show its end.
_SHAPES = {
    "time_local": r"\S++ [+-]\d{4}",
    "time_iso8601": r"[\dT:+-]{25}",
    "msec": r"\d++\.\d{3}",
    "status": r"\d{3}",
    "is_args": r"\??",
}
_NEVER_HOLDS = {"uri": "?", "host": "/", "http_host": "/", "server_name": "/"}
_WITH_SPACES = re.compile(
    r"request|remote_user|cache_status|\w*(user_agent|cookie|content_(range|type)|cache_control)"
)
# nginx joins the values for several upstreams with ", " and " : ".
_WORD_OR_LIST = r"[^ ]*+(?:(?:(?<=,)| :) [^ ]*+)*+"


def compile_format(text: str, fields: Fields) -> re.Pattern[str]:
    """Return the pattern for a format's string, or for the whole directive."""
    text, shapes = as_nginx(text) if is_apache(text) else (_unquoted(text), {})
    parts = _VARIABLE.split(_unescaped(text))
    literals = parts[::3]
    names = [braced or bare for braced, bare in zip(parts[1::3], parts[2::3], strict=True)]
    if not names:
        raise InputError("the log format has no $variables: put it in single quotes for the shell")
    examples = {"request": ["GET / HTTP/1.1"], "time": ["00:00"] * ("date" in shapes)}
    try:
        places = settle(
            recognise(names),
            names,
            {field: name.lstrip("$") for field, name in fields.items()},
            lambda at: examples.get(names[at], []),
        )
    except ValueError as cause:
        raise InputError(f"the log format: {cause}") from None
    groups = {at: f"?P<{field}>" for field, at in places.items()}
    pattern = re.escape(literals[0])
    for at, (name, after) in enumerate(zip(names, literals[1:], strict=True)):
        later = "".join(literals[at + 1 :])
        shape = shapes.get(name) or _shape(name, after, later, last=at == len(names) - 1)
        pattern += f"({groups.get(at, '?:')}{shape}){re.escape(after)}"
    return re.compile(pattern)


def _unquoted(text: str) -> str:
    directive = _DIRECTIVE.fullmatch(text)
    if directive or _STRINGS.fullmatch(text):
        text = directive[1] if directive else text
        strings = re.findall(rf"#.*|{_STRING}", text)
        text = "".join(single or double for single, double in strings) or text
    return text


def _unescaped(text: str) -> str:
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[0]), text).strip("\n")


def _shape(name: str, after: str, later: str, last: bool) -> str:
    """Return a variable's pattern, given the text that is right after it and all that is later."""
    if name in _SHAPES:
        return _SHAPES[name]
    if after.startswith('"'):
        return r'[^"\\]*+(?:\\.[^"\\]*+)*+'
    if not after and not last:
        ends = re.escape(_NEVER_HOLDS.get(name, "") + later[:1])
        return f"[^ {ends}]*{'+' if name in _NEVER_HOLDS else '?'}"
    if after and not after.startswith(" "):
        return f"[^{re.escape(after[0])}]*+" if len(after) == 1 else _until(after)
    if _WITH_SPACES.fullmatch(name):
        return _until(after) if after.strip() else ".*?" if after else ".*+"
    return _WORD_OR_LIST


def _until(text: str) -> str:
    return f"(?>.*?(?={re.escape(text)}))"
