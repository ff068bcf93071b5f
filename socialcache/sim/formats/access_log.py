"""Logs whose lines have a fixed layout. Each is a pattern, with a group for each field."""

import re
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from itertools import compress

from ...textfile import Block
from .cacheability import CACHE_STATUS
from .reading import STRAY, Reading, is_filler
from .table import Table

_TEXT = r'[^"\\]*+(?:\\.[^"\\]*+)*+'
_REQUEST = rf'"(?P<method>[^ "\\]*+)\ *+(?P<key>[^ "\\]*+(?:\\.[^ "\\]*+)*+){_TEXT}"'
_TIME = r"\[(?P<time>\d[^\]]++)\]"
_NAME = r"[\w-]++(?:\.[\w-]++)++(?<=[a-zA-Z])"
_LABEL = r"(?:host|http_host|vhost|h|authority|domain|site|server|server_name|sn)="
_HOST = rf'(?:{_LABEL})?"?(?P<host>{_NAME})(?::\d++)?"?'
_SURE_HOST = re.compile(rf'\s*+"?(?:{_NAME}|[a-zA-Z][\w-]*+:\d++)[\s":]')
_NUMBERS = re.compile(r'(?:"?\s++"?(?:\d++|-)(?![^\s"]))*+')
_CLIENT = r"(?P<user>[^\s,]++)(?:,\ ?[^\s,]++)*+"


def _combined(first: str = "", before: str = "", after: str = "", last: str = "") -> str:
    """Return the pattern of the common and combined formats, with extra fields anywhere."""
    return rf"""\s*+ {first} {_CLIENT} \s {before} [^\[]*+ {_TIME} \s {after}
        (?: [^"]++ | "[^ "]*+"(?=\ \D) )*+ {_REQUEST}
        \s++ (?:"?[A-Z-]++"?\s++)?  # The cache's status
        "?(?P<status>\d{{3}})"? \s++ "?(?P<size>\d++|-)"? (?!\S) (?=(?P<range>.*+)) {last}"""


WITH_HOST = {
    "access log with the host first": _combined(
        first=r"""(?: "?(?P<host>[\w.-]++) (?: :\d++ | (?<=[a-zA-Z_]) | (?<=\w)(?<![\d.]{3}) ) "?
            \s (?= [^\s\[-][^\s\[]*+ \s [^\s\[]++ \s [^\[] ) )?"""
    ),
    "access log with the host before the time": _combined(
        before=rf"(?: (?:-\s)*+ (?=[^\[]*-\s\[|(?<=-\s-\s)) {_HOST} \s )?"
    ),
    "access log with the host after the time": _combined(
        after=rf'(?: (?:[^\s"]++\s)*? {_HOST} \s )?'
    ),
    "access log with a field host=": _combined(
        last=rf"""(?: (?:\s++(?:[^\s"]++|"{_TEXT}")++)*?
            \s++ (?:http_|v)?host="?(?P<host>[\w.-]++) )?"""
    ),
    "access log with the host after the size": _combined(
        last=rf"""(?: (?:\s"{_TEXT}"\s"{_TEXT}")?+  # The referrer and the user agent
            (?:\s(?:[^\s"]++|"{_TEXT}")++)*? \s {_HOST} (?!\S) )?"""
    ),
}
"""One of these is used in place of the plain access log if it finds a host in most lines."""

_EXTRAS = (
    rf'(?:\w++[=:])?["\[]?(?P<cache_status>(?i:{"|".join(CACHE_STATUS.values())}))["\]]?(?!\S)',
    # Only a response can be private or public, so this is no request's header.
    r'(?:\w++=)?"(?P<cache_control>(?:[\w=-]++,\ ?)*?(?:private|public)(?:,\ ?[\w=-]++)*+)"',
)
"""Fields that their values show, wherever an access log has them."""

_ELB = rf"""(?P<time>\d{{4}}-\S++) \s \S++ \s (?P<user>\S+):\d++ \s \S++ (?:\s[-.\d]++){{3}} \s
    (?P<status>\d{{3}}|-) \s \S++ \s \d++ \s (?P<size>\d++) \s {_REQUEST}"""

WITH_HEADERS = ", whose sizes include headers"

LAYOUTS = {
    f"AWS Application Load Balancer log{WITH_HEADERS}": rf"\w++ \s {_ELB}",
    "AWS Classic Load Balancer log": _ELB,
    "Nginx Proxy Manager log": rf"""{_TIME} \s (?: (?P<cache_status>[A-Z]++|-) \s [-\d,:\s]+? )?
        (?P<status>\d{{3}}) \s-\s (?P<method>\S*+) \s \S++ \s (?P<host>\S*+) \s
        "(?P<key>{_TEXT})" \s \[Client\s(?P<user>[^\]]*+)\] .*? \[Length\s(?P<size>\d++)\]""",
    "S3 access log": rf"""\S++ \s (?P<host>\S++) \s {_TIME} \s (?P<user>\S++) \s \S++ \s \S++ \s
        (?: (?:REST|WEBSITE)\.(?P<method>[A-Z]++)\.OBJECT | [A-Z]\w++\.\S++ ) \s (?P<key>\S++) \s
        (?: "[^"?]*+ \?? (?P<query>[^ "]*+) [^"]*+" | - ) \s
        (?P<status>\d{{3}}|-) \s \S++ \s (?P<size>\d++|-) \s (?P<object_size>\d++|-)""",
    f"HAProxy log{WITH_HEADERS}": rf"""(?P<user>\S+):\d++ \s {_TIME} \s \S++ \s \S++
        \s [-+\d/]++ \s (?P<status>-?\d++) \s \+?(?P<size>\d++) \s [^{{"]*+
        (?= \{{ (?:[^|}}]*+\|)*? (?P<host>{_NAME}) (?::\d++)? [|}}] | )  # Captured headers
        (?P<range>[^"]*+) {_REQUEST}?""",
    f"Squid log{WITH_HEADERS}": r"""(?P<time>\d++\.\d++) \s++ -?\d++ \s
        (?P<user>\S++) \s (?P<cache_status>\w++)/(?P<status>\d{3}) \s (?P<size>\d++) \s
        (?P<method>\S++) \s (?P<key>\S++) (?: \s\S++ \s\S++ \s (?P<content_type>\S++) )?""",
    "Bunny log": r"""(?P<cache_status>[A-Z_-]++) \| (?P<status>\d{3}) \| (?P<time>\d++) \|
        (?P<size>\d++) \| \d++ \| (?P<user>[^|]*+) \| [^|]*+ \| (?P<key>[^|]++) \|
        (?: (?:[^|]*+\|){4} \d++ \| (?P<range>[^|]*+) )?""",
    "access log": _combined(),
}


def find_layout(head: list[str], reading: Reading) -> tuple[str, re.Pattern[str]] | None:
    """Return the name and the pattern of the layout that the most lines have."""
    found = {name: _matches(pattern, head) for name, pattern in LAYOUTS.items()}
    name = max(found, key=lambda name: len(found[name]))
    if not found[name]:
        return None
    pattern = LAYOUTS[name]
    if name == "access log":
        _check_size(found[name], reading)
        name, pattern = _with_host(head, len(found[name])) or (name, pattern)
        for extra in _EXTRAS:
            sought = rf'''\s*+ (?: (?:"{_TEXT}"|\S++) \s++ )*? {extra}'''
            if len(_matches(sought, head)) > len(head) / 50:
                pattern = f"(?={sought}|) {pattern}"
    return name, re.compile(pattern, re.VERBOSE)


def _matches(pattern: str, head: list[str]) -> list[re.Match[str]]:
    return list(filter(None, map(re.compile(pattern, re.VERBOSE).match, head)))


def _with_host(head: list[str], lines: int) -> tuple[str, str] | None:
    """Return the access log's layout that has a host, if one surely does."""
    for name, pattern in WITH_HOST.items():
        hosted = [match for match in _matches(pattern, head) if match["host"]]
        if name.endswith("first"):
            # Scanners ask for an address, so even one line with a name is proof.
            sure = any(_SURE_HOST.match(match.string) for match in hosted)
        else:
            sure = len(hosted) > lines / 2 and not (name.endswith("size") and _splits(hosted))
        if sure:
            return name, pattern
    return None


def _splits(lines: list[re.Match[str]]) -> bool:
    """Say whether most repeated responses come under several names, as an upstream's would."""
    names = defaultdict(list)
    for line in lines:
        names[line["key"], line["size"]].append(line["host"])
    repeated = [len(set(each)) > 1 for each in names.values() if len(each) > 1]
    return sum(repeated) > max(len(repeated) / 2, 1)


def _check_size(lines: list[re.Match[str]], reading: Reading) -> None:
    """Refuse a log in which a later number behaves more like the size than the first one does."""
    numbers = defaultdict(list)
    for line in lines:
        if line["status"] == "200" and (run := _NUMBERS.match(line.string, line.end("status"))):
            numbers[line["key"]].append(run[0].replace('"', " ").replace("-", "0").split())
    # A size stays the same for one URL, and is seldom much below another number that does.
    steady: Counter[int] = Counter()
    for rows in numbers.values():
        for place, column in enumerate(zip(*rows, strict=False)):
            if len(column) > 1 and len(set(column)) == 1:
                steady[place] += int(column[0][:15])
    if max(steady.values(), default=0) > 2 * steady[0] + 1000:
        raise reading.error(
            None,
            "several numbers follow the status, and the first does not seem to be the size:"
            " give nginx's or Apache's format with --log-format",
        )


def read(
    blocks: Iterable[Block],
    pattern: re.Pattern[str],
    reading: Reading,
    without: Container[str] = (),
) -> Iterator[Table]:
    """Yield the groups of the lines that match, and count those that do not."""
    places = {name: at - 1 for name, at in pattern.groupindex.items() if name not in without}
    for first, lines in blocks:
        matches = list(map(pattern.match, lines))
        numbers = entries(first, lines, matches, reading)
        yield Table.of(numbers, [match.groups("") for match in matches if match], places)


def entries(
    first: int, lines: list[str], parsed: Sequence[object], reading: Reading
) -> Sequence[int]:
    """Return the numbers of the lines that were parsed, and count the others as stray."""
    numbers = range(first, first + len(lines))
    if all(parsed):
        return numbers
    for number, line, entry in zip(numbers, lines, parsed, strict=True):
        if not entry and not is_filler(line):
            reading.skip(number, STRAY)
    return list(compress(numbers, parsed))
