"""Put the members of a series together: its projections, or its flats or darks."""

import logging
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..contents import Contents, Location, Member
from ..images.source import Image, ImageSource, Unpack, angles_of
from .folders import PART_NUMBER
from .order import Ordered, in_order, report_gaps
from .roles import (
    by_pattern,
    first_few,
    is_picture,
    likely_role,
    reference_members,
    sort_by_role,
    with_signs,
)

_FEWEST_VIEWS = 4  # a second series of this length may be the scan's real projections

log = logging.getLogger(__name__)


def how_to_choose(location: Location) -> str:
    example = "--data-path '/scan/proj_*'" if location.inner else "'folder/proj_????.tif'"
    return f"choose the projections with a quoted pattern such as {example}"


@dataclass(frozen=True)
class Series:
    """The files or datasets at a ``location``. ``index`` lists the images in one of them."""

    location: Location
    layout: str
    index: Callable[[Location], list[Image]]
    unpack: Unpack | None

    @property
    def _name(self) -> str:
        return ":".join(str(part) for part in self.location if part)

    def contents(self, members: list[Member], role: str) -> Contents:
        members = with_signs(members)
        # Names that start with "../" are flats or darks from a folder beside the scan's.
        own = [member for member in members if not member.name.startswith("../")]
        if role != "data":
            is_here = role in sort_by_role(own) or role not in sort_by_role(members)
            chosen = reference_members(own if is_here else members, role, self._name)
            images = [image for member in chosen for image in self.index(member.location)]
            return Contents(self.layout, ImageSource(self._name, images, self.unpack))
        roles = sort_by_role(own)
        if "data" not in roles:
            raise ValueError(
                f"{self._name} holds only flats and darks, by their names; "
                + how_to_choose(self.location)
            )
        ordered, strays = self._projections(
            roles["data"], [*roles.get("flats", []), *roles.get("darks", [])]
        )
        parts = [self.index(member.location) for member in ordered.members]
        source = ImageSource(self._name, [image for part in parts for image in part], self.unpack)
        doubtful = [
            stray for stray in strays if self._may_belong(stray, strays, ordered, source.images[0])
        ]
        if ignored := [stray for stray in strays if stray not in doubtful]:
            log.warning(
                "ignoring what is not named like %s: %s", ordered.members[0], first_few(ignored)
            )
        beside = sort_by_role(members).items() if own != members else ()
        roles |= {
            role: found
            for role, found in beside
            if role not in roles and self._is_like(found[0], source.images[0], same_type=True)
        }
        return Contents(
            self.layout,
            source,
            parts={role: self.location for role in roles if role != "data"},
            degrees=angles_of(source.images),
            numbers=self._frame_places(ordered, [len(part) for part in parts]),
            labels=ordered.labels if len(parts) == len(source.images) else (),
            doubtful=doubtful,
            pixel_size=source.images[0].pixel_size,
            is_colour=all(image.is_colour for image in source.images),
        )

    def _projections(
        self, members: list[Member], references: list[Member]
    ) -> tuple[Ordered, list[Member]]:
        """Return the longest series in order, and the other members."""
        groups, remedy = by_pattern(members), how_to_choose(self.location)
        head = self._first_part(groups)
        (pattern, series), *others = [pair for pair in groups.items() if pair[1] != [head]]
        for other, group in others:
            is_long = 2 * len(group) > len(series) and not all(map(is_picture, group))
            if is_long or (len(group) >= _FEWEST_VIEWS and likely_role(pattern, other) != "data"):
                raise ValueError(
                    f"{self._name} holds no single numbered series (compare {series[0]} and "
                    f"{group[0]}); {remedy}"
                )
        ordered = in_order(series, references, self._name, remedy)
        if head:
            ordered = _with_first_part(head, ordered)
        elif re.search(r"@0*1$", ordered.members[0].name):
            raise ValueError(
                f"the recording's part before {ordered.members[0]} is missing; restore it"
            )
        return ordered, [*ordered.outliers, *(member for _, group in others for member in group)]

    def _first_part(self, groups: dict[str, list[Member]]) -> Member | None:
        """Return the first file of a recording that a camera split into several, if any.

        Cameras number the later files but not the first, so its name does not fit their pattern.
        """
        for pattern, (member, *more) in groups.items():
            start = re.escape(pattern.removesuffix(".ome"))
            continued = start + PART_NUMBER.format(r"\*") + r"(\.ome)?"
            longest = next((other for other in groups if other != pattern), "")
            if not more and re.fullmatch(continued, longest) and len(self._images(member)) > 1:
                return member
        return None

    def _frame_places(self, ordered: Ordered, counts: list[int]) -> np.ndarray:
        """Return each frame's position in the scan, counting the frames of missing files too.

        ``counts`` are the numbers of frames in the files. A missing file is taken to have held as
        many frames as each of the others.
        """
        steps, lengths = np.diff(ordered.numbers), np.array(counts[:-1])
        # Some cameras number each file by its first frame.
        if (steps == lengths)[lengths > 1].any() and (steps >= lengths).all() and steps.min() > 1:
            starts = (ordered.numbers - ordered.numbers[0]).astype(int)
            if (steps > lengths).any():
                log.warning(
                    "frames are missing after %s", ordered.members[(steps > lengths).argmax()]
                )
            return np.concatenate(
                [start + np.arange(n) for start, n in zip(starts, counts, strict=True)]
            )
        missing = np.diff(ordered.places, prepend=-1) - 1
        if missing.any():
            report_gaps(ordered)
        if missing.any() and len(set(counts[:-1])) > 1:
            raise ValueError(
                f"a file is missing before {ordered.members[missing.argmax()]}, and the others "
                "differ in length, so the angles after it are unknown; restore it"
            )
        return np.arange(sum(counts)) + np.repeat(missing.cumsum() * counts[0], counts)

    def _may_belong(
        self, stray: Member, strays: list[Member], ordered: Ordered, first: Image
    ) -> bool:
        """Tell whether a file outside the series may still hold frames of the scan.

        A single image with an unrelated name does not: it is taken for a preview or a mask.
        """
        if is_picture(stray) or not self._is_like(stray, first):
            return False
        start = re.match(r"[^\d]*", ordered.members[-1].name.lower())
        stem = start[0].rstrip("_- .@(") if start else ""
        shares_name = stray.name.lower().startswith(stem) if stem else stray.name[0].isdigit()
        [group] = [group for group in by_pattern(strays).values() if stray in group]
        return shares_name or len(group) > 1 or len(self._images(stray)) > 1

    def _is_like(self, member: Member, first: Image, same_type: bool = False) -> bool:
        images = self._images(member)
        is_like = bool(images) and images[0].shape == first.shape
        return is_like and not (same_type and first.dtype.kind == "f" != images[0].dtype.kind)

    def _images(self, member: Member) -> list[Image]:
        """Return a member's images, or none if it is unreadable, as a stray file may be."""
        try:
            return self.index(member.location)
        except (OSError, ValueError):
            return []


def _with_first_part(head: Member, ordered: Ordered) -> Ordered:
    """Put a split recording's unnumbered first file before its numbered ones.

    Those count from 1, or from 2 as in "_X2", "-file002" and " (2)".
    """
    from_two = re.search(r"(x|file|part|\()\d+\)?(\.ome)?$", ordered.members[0].name.lower())
    numbers = np.array([int(re.findall(r"\d+", member.name)[-1]) for member in ordered.members])
    head_number = min(numbers[0] - 1, 1 if from_two else 0)
    places = np.append(0, numbers - head_number)
    return Ordered([head, *ordered.members], places + head_number, places, [], ordered.outliers)
