"""The forward model that a plan asks for: a fly scan's smear, the projector, the detector."""

from collections.abc import Callable, Sequence

from ..machine.team import Team
from .base import Chain, Operator
from .detector_blur import detector_blur
from .plan import Plan
from .projection import Projection
from .projectors.base import Geometry, Projector
from .rotation_blur import rotation_blur

# A term takes the geometry of the views that it must give, each lane's plan, and the threads. It
# returns its operator and the geometry of the views that this takes, or None if it does not apply.
Term = Callable[[Geometry, Sequence[Plan], Team], tuple[Operator, Geometry] | None]

# The terms that act on the views, in the order in which they do.
PHYSICS: tuple[Term, ...] = (detector_blur,)


def forward_model(
    geometry: Geometry,
    plans: Sequence[Plan],
    projector_for: Callable[[Geometry], Projector],
    team: Team,
    with_detector: bool = True,
) -> Chain:
    """Return the operator from a batch of images to its views in this geometry."""
    links: list[Operator] = []
    for term in reversed(PHYSICS if with_detector else ()):
        if built := term(geometry, plans, team):
            link, geometry = built
            links.insert(0, link)
    smear = rotation_blur(geometry, plans, team)
    projection = Projection(projector_for(geometry), len(plans))
    return Chain([*filter(None, [smear]), projection, *links], team.device)
