"""Tell projections, flats and darks apart by their names."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from ..contents import Member

_SHORT_FLAT = "ff|ob|refs?|references?|refhst|bak|bkg|flt|empty|blank|air"
_SHORT_DARK = "df|dc|drk|di"
_ROLES = {  # Darks are tested first, because a "darkflat" is a dark.
    "darks": re.compile(rf"dark|(?<![a-z])({_SHORT_DARK})(?![a-z])"),
    "flats": re.compile(rf"flat|white|bright|open_?beam|(?<![a-z])({_SHORT_FLAT})(?![a-z])"),
}
DARKS_OF_FLATS = "darks_of_flats"  # if the flats have another exposure than the views
_LATER = "after|post|end|final"
# A name that consists only of such words must be a flat's or a dark's. "white_oak" and "flatworm"
# contain a keyword too, but may be samples.
_REFERENCE_WORD = re.compile(
    rf"((flat|white|bright|dark|open)?(field|beam|current|hst)?s?|{_SHORT_FLAT}|{_SHORT_DARK}"
    rf"|img|images?|frames?|of|for)(before|pre|start|initial|{_LATER})?"
)
_PICTURE = re.compile(r"preview|overview|thumb|snapshot")
NUMBER = re.compile(r"([-+]*)(\d+)(?:[.,p](\d+))?")
_MINUS = re.compile(r"(?i)(?<![a-z\d])(m|minus|n|neg)(?=\d)")
_PLUS = re.compile(r"(?i)(?<![a-z\d])(p|plus|pos)(?=\d)")

log = logging.getLogger(__name__)


def sort_by_role(members: list[Member]) -> dict[str, list[Member]]:
    """Group the members into "data", "flats" and "darks".

    Darks that are named after the flats too get a group of their own, if there are others.
    The longest series that is not named as flats or darks is the data. The role of the others
    follows from the words in which their names differ from it.
    """
    groups = by_pattern(members)
    if len(groups) == 1:
        return {"data": members}
    # A scan of few views may have more flats than projections.
    series = [pattern for pattern, group in groups.items() if len(group) > 1]
    main = max(
        (pattern for pattern in groups if not names_a_reference(pattern, series)),
        key=lambda name: (len(groups[name]), likely_role(name) == "data"),
        default="",
    )
    roles: dict[str, list[Member]] = defaultdict(list)
    for pattern, group in groups.items():
        roles[_role_beside(pattern, main)] += group
    of_flats = [own for own in roles.get("darks", []) if _names_flats(own.name, main)]
    if 0 < len(of_flats) < len(roles["darks"] if of_flats else ()):
        roles[DARKS_OF_FLATS] = of_flats
        roles["darks"] = [own for own in roles["darks"] if own not in of_flats]
    return dict(roles)


def reference_members(members: list[Member], role: str, where: object) -> list[Member]:
    """Return the flats or darks in the order in which they were taken.

    These are the members named as such or, if there are none, the series that the location holds.
    """
    roles = sort_by_role(members)
    named = roles.get(role, [])
    if not named:
        groups = by_pattern(roles.get("data", []))
        if len(roles) > 1 or not groups:
            groups = {name: groups[name] for name in groups if likely_role(name) == role}
        if not groups:
            raise ValueError(
                f"nothing in {where} is named like {role}; give --{role} another folder, or a "
                "quoted pattern such as 'folder/img_*.tif'"
            )
        longest = max(map(len, groups.values()))
        named = [
            member
            for group in groups.values()
            if len(group) > 1 or longest == 1
            for member in group
        ]
    # The ESRF's "darkend" file is a sum of darks, so their mean in a file beside it comes first.
    chosen = [
        member for member in named if not (is_picture(member) or member.name.startswith("darkend0"))
    ]
    chosen = chosen or named
    if strays := [member for member in roles.get(role, members) if member not in chosen]:
        log.warning("ignoring files that do not look like %s: %s", role, first_few(strays))
    return _in_time_order(chosen)


def names_a_reference(name: str, others: Sequence[str]) -> bool:
    """Tell whether a name must be that of flats or darks.

    It is tested whole, and also without the words that it shares with each of the ``others``.
    """
    return any(_is_surely_reference(_distinct_words(name, other)) for other in ("", *others))


def likely_role(name: str, other: str = "") -> str:
    """Guess the role from those words of ``name`` that ``other`` lacks."""
    return _role(_distinct_words(name, other))


def is_picture(member: Member) -> bool:
    return bool(_PICTURE.search(member.name.lower()))


def with_signs(members: list[Member]) -> list[Member]:
    """Write a sign for the letters in names such as "tilt_m06", if there is a "tilt_p06" too."""
    signed = {
        member: member._replace(name=_PLUS.sub("+", _MINUS.sub("-", member.name)))
        for member in members
    }
    is_negative = {signed[member]: bool(_MINUS.search(member.name)) for member in members}
    has_both = {
        member
        for group in by_pattern(list(is_negative)).values()
        if len({is_negative[member] for member in group}) == 2
        for member in group
    }
    return [signed[member] if signed[member] in has_both else member for member in members]


def by_pattern(members: Sequence[Member]) -> dict[str, list[Member]]:
    """Group the names that differ only in their numbers, the longest series first."""
    groups = defaultdict(list)
    for member in members:
        groups[NUMBER.sub("*", member.name.lower())].append(member)
    return dict(sorted(groups.items(), key=lambda group: -len(group[1])))


def first_few(items: Sequence[object]) -> str:
    return ", ".join(map(str, items[:8])) + (f" and {len(items) - 8} more" * (len(items) > 8))


def _in_time_order(members: list[Member]) -> list[Member]:
    """Sort flats or darks by when they were taken, as far as their names tell.

    Names with "after" and the like come last. Of several numbers in a name, the one with the fewest
    distinct values numbers the sets of frames, so it is compared first.
    """
    times = {}
    for pattern, group in by_pattern(members).items():
        table = [
            [int(number[1]) for number in NUMBER.findall(member.name.lower())] for member in group
        ]
        columns = sorted(zip(*table, strict=True), key=lambda column: len(set(column)))
        is_later = bool(re.search(f"({_LATER})(?![a-z])", pattern))
        for index, member in enumerate(group):
            times[member] = is_later, pattern, [column[index] for column in columns]
    return sorted(members, key=times.__getitem__)


def _names_flats(name: str, main: str) -> bool:
    return bool(_ROLES["flats"].search("_".join(_distinct_words(name, main))))


def _role_beside(pattern: str, main: str) -> str:
    folder, _, name = pattern.rpartition("/")
    for words in (_distinct_words(name), _distinct_words(name, main), _distinct_words(folder)):
        if _is_surely_reference(words):
            return _role(words)
    return likely_role(pattern, main)


def _distinct_words(pattern: str, other: str = "") -> list[str]:
    """Return the words that ``other`` lacks. For "rodbak" beside "rod", that is "bak"."""
    own, others = (Counter(re.findall(r"[a-z]+", name.lower())) for name in (pattern, other))

    def bare(word: str) -> str:
        rests = (word.removeprefix(start) for start in others - own if word.startswith(start))
        return next((rest for rest in rests if _is_surely_reference([rest])), word)

    return [bare(word) for word in own - others]


def _role(words: list[str]) -> str:
    text = "_".join(re.sub(f"(before|pre|{_LATER})$", "", word) for word in words)
    return next((role for role, names in _ROLES.items() if names.search(text)), "data")


def _is_surely_reference(words: list[str]) -> bool:
    return _role(words) != "data" and all(map(_REFERENCE_WORD.fullmatch, words))
