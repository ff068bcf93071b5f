"""Apache's ``LogFormat``, which varnishncsa shares, in the names of nginx's variables."""

import re

_DIRECTIVE = re.compile(r'\s*(?:LogFormat\s+|CustomLog\s+\S+\s+)?"((?:[^"\\]|\\.)*)"[^"%]*', re.I)
_ITEM = re.compile(r"%%|%[!\d,]*([<>]?)(?:\{([^}]*)\})?([<>]?)(\^t[io]|[a-zA-Z])")
# A time can be put together from several items, as in %{%d/%b/%Y %T}t.%{msec_frac}t %{%z}t.
_TIME = re.compile(r"%\{[^}]*\}t(?:[ .,:T]?%\{[^}]*\}t)*")
_DAY, _HOUR = re.compile("%[FDde]"), re.compile("%[HIRT]")
_VARIABLES = {
    "a": "remote_addr",
    "h": "remote_addr",
    "u": "remote_user",
    "r": "request",
    "m": "request_method",
    "U": "uri",
    "q": "query_string",
    "s": "status",
    "b": "body_bytes_sent",
    "B": "body_bytes_sent",
    "O": "bytes_sent",
    "V": "host",
    "v": "server_name",
}
_PREFIXES = {"i": "http_", "o": "sent_http_"}
_CACHE_STATUSES = ("cache-status", "varnish:handling", "varnish:hitmiss")


def is_apache(text: str) -> bool:
    """Say whether a log format is Apache's."""
    return len(_ITEM.findall(text)) > text.count("$")


def as_nginx(text: str) -> tuple[str, dict[str, str]]:
    """Return a format's string or whole directive with ``${variables}``, and their own patterns."""
    text = text.replace("\\\n", "")
    if directive := _DIRECTIVE.fullmatch(text):
        text = directive[1]
    shapes = {}
    times = _TIME.findall(text)
    dates = [each for each in times if _DAY.search(each)]
    clocks = [each for each in times if _HOUR.search(each)]
    apart = dates and clocks and not set(dates) & set(clocks)
    parts = [clocks[0], dates[0]] if apart else times[:1]
    for name, part in zip(("time", "date"), parts, strict=False):
        shapes[name] = rf"(?:[^ ]++ ++){{{part.count(' ')}}}[\w/:.+-]+"
        text = text.replace(part, f"${{{name}}}", 1)
    final = "%>s" in text

    def variable(item: re.Match[str]) -> str:
        name, letter = (item[2] or "").lower(), item[4]
        if not letter:
            return "%"
        if letter == "t" and not name:
            return "[${time_local}]"
        if name in _CACHE_STATUSES:
            return "${cache_status}"
        if letter in _PREFIXES:
            return "${" + _PREFIXES[letter] + re.sub(r"\W", "_", name) + "}"
        if letter == "s" and final and ">" not in item[0]:
            return "${other}"
        return "${" + _VARIABLES.get(letter, "other") + "}"

    return _ITEM.sub(variable, text), shapes
