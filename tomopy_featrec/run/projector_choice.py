"""Which projector a method gets on a grid, given the memory that stored weights may take."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

from ..machine.team import Team
from ..operators.projectors import PROJECTORS, for_any_beam
from ..operators.projectors.base import Geometry, Projector

_ALL_MATRICES = 2.2  # times the first matrix, for that and the two for merged views
_MANY_PROJECTIONS = 100  # enough to repay the export of any matrix


class ProjectorChoice:
    """The projector for ``grid``, which will be applied to about so many ``projections`` of lanes.

    ``asked`` is the user's name for it, and stored weights may take ``allowed_bytes``.
    """

    def __init__(self, asked: str, grid: Geometry, projections: int, allowed_bytes: int) -> None:
        self._grid, self.allowed_bytes = grid, allowed_bytes
        # For any other beam, there is room for two more matrices of merged views, or for none.
        self._for_beam = int(allowed_bytes / _ALL_MATRICES) * (asked == "auto")
        if grid.beam:
            self._choice = choice = for_any_beam(grid, projections, self._for_beam)
        else:
            self._choice = choice = PROJECTORS[asked](grid, projections, allowed_bytes)
        self.name, self.fell_back = choice.name, asked == "auto" and choice.name == "simd"
        # Merged views need further projectors, which only these build quickly.
        self.may_merge_views = (
            not grid.beam.vectors if grid.beam else choice.name in ("astra", "simd", "cuda")
        )
        self._for_other_angles, self.weight_bytes = choice.name, choice.weight_bytes
        if grid.beam:
            self.weight_bytes = round(_ALL_MATRICES * choice.weight_bytes)
        elif self.name in ("astra", "simd"):
            all_matrices = round(_ALL_MATRICES * choice.weight_bytes)
            has_room = 0 < all_matrices <= allowed_bytes
            self._for_other_angles = "auto" if has_room else "simd"
            self.weight_bytes = all_matrices if has_room else choice.weight_bytes

    def builder(self, team: Team) -> Callable[[Geometry], Projector]:
        """Return how to get a projector with the chosen weights, for the grid or other angles."""

        @cache
        def projector_for(geometry: Geometry) -> Projector:
            if geometry.beam:
                return for_any_beam(geometry, 1, self._for_beam * bool(self.weight_bytes)).build(
                    team
                )
            if geometry == self._grid:
                return self._choice.build(team)
            if self._is_timestep(geometry):  # the steps' matrices add up to that of all views
                allowed = self.allowed_bytes * bool(self._choice.weight_bytes)
                return PROJECTORS[self.name](geometry, _MANY_PROJECTIONS, allowed).build(team)
            choose = PROJECTORS[self._for_other_angles]
            return choose(geometry, _MANY_PROJECTIONS, self.allowed_bytes).build(team)

        return projector_for

    def _is_timestep(self, geometry: Geometry) -> bool:
        is_same_grid = replace(geometry, table=self._grid.table) == self._grid
        return is_same_grid and set(geometry.table.angle) <= set(self._grid.table.angle)
