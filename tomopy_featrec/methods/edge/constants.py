"""The method's tuned numbers.

They were set by coordinate descent on the error of gradient and Laplacian, over the simulated and
measured scans that docs/accuracy.md names. Densities and weights are relative to the sample's
contrast, and "noise" is ``SampleEstimates.relative_noise``.
"""

from typing import NamedTuple

# The regularisation weight
USUAL_NOISE = 0.1  # the level about which the weight and the iterations follow power laws
WEDGE_RELIEF = 1 / 3  # by this share the weight is lower with a wide missing wedge
FAINT_WEIGHT = 0.5  # a factor for a sample that no view shows: it is thin, and would be shrunk
FIRST_WEIGHT = 0.35  # a heavy weight clears streaks and noise within a few iterations
EASING = 0.55  # the share of the iterations over which it then falls to its final value

# The weighting W of the data term is a ramp up to a knee, and flat above it
KNEE, KNEE_PER_VIEW = 0.08, 0.4  # the frequency, which rises with the views for each column
HIGHEST_KNEE = 0.2  # a W that rises further would weight the noise of many views too much
LOW_KNEE_RATIO, LOW_KNEE_SHARE = 6.0, 0.25  # a second ramp lets coarse scales converge too
TRUNCATED_KNEE, TRUNCATED_LOW_KNEE_SHARE = 0.3, 0.1  # truncation makes coarse scales ambiguous

# Noise counts as coloured from the first ratio between these frequencies, and fully from the second
COLOUR_FREQUENCIES, COLOUR_RATIOS = (0.25, 1.2), (1.5, 4.0)
COLOURED_KNEE, COLOURED_LOW_KNEE_SHARE = 1.2, 0.05
COLOURED_ITERATIONS = 1.4  # a factor on the count, as the coarse scales converge last under this W
COLOURED_TEXTURE_MARGIN = 10.0  # on the noise's power, whose quiet fine scales are ill known

# The rest of the data term
ALIASING_BLUR = 0.12  # a variance in pixels² for data and model, as the finest scale is aliased
PROJECTOR_BLUR = 0.82  # the share of the projector's interpolation that the data get as well
STRIPE_NOISE_FLOOR = 0.03  # the noise that even exact data have, when stripes are compared with it
ROW_LEVEL_STEP = 0.5  # the share of a stable step that goes to matching the levels of rows
OVERSTEP = 1.15  # the step size times the curvature; FISTA diverges from 4/3 on

# The prior
REWEIGHT_EVERY = 4  # iterations; more often gains nothing
DUAL_STEPS, DUAL_RATE = 5, 0.45  # of each proximal map; it diverges from a rate of 0.5
OUTSIDE_COST = 0.3  # of an edge outside the field of view; at 1 a false rim explains those rays
OUTSIDE_RAMP = 0.17  # radii beyond the field of view, over which the cost falls to that
FULL_TRUNCATION = 0.2  # the share of the largest line integral at an end, for that to hold in full
BOUNDED_SHARE = 0.83  # of the iterations keep the density's sign; the rest let true fringes back
CORNER_MARGIN = 4  # pixels beyond the field of view, from which a whole sample has left only air

# The support penalty, for a missing wedge
AIR_PENALTY = 0.2  # for each pixel, where an edge costs 1; more cuts into outlines with corners
AIR_VIEWS, OUTLINE_RAMP = 2, 1.0  # it is reached where so many views saw air, or pixels outside
SIGN_VIOLATION = 0.1  # of the contrast, below zero; fringes and streaks reach 0.07
LEAST_UNDERSHOOT = 0.03  # less counts as none, which spares clean slices the test

# The iteration
FEWEST_ITERATIONS, MOST_ITERATIONS = 14, 500
ITERATIONS_BY_WEIGHT, ITERATIONS_BY_SPARSITY = -0.3, 0.3  # powers: clean, sparse data are slow
USUAL_COLUMNS_PER_VIEW = 8
FRICTION, FRICTION_OVER_WEIGHT = 2.0, 0.6  # the momentum falls short of 1 by the larger share
SETTLING, LEAST_MOMENTUM = 0.1, 0.4  # the last share of the iterations winds it down to this
# Where no view holds the image, momentum sends waves along the axis, which would show as seams.
SLAB_SETTLING = 0.4  # for a volume with a missing wedge or truncation
TRUNCATED_FRICTION_OVER_WEIGHT = 2.5  # for a truncated volume
TOLERANCE, TOLERANCE_OVER_NOISE = 0.01, 0.03  # of the last change, for ``Record.converged``
REVISION_SHARE = 0.65  # of the iterations, after which the residual is searched for faults

# Many views: neighbours are merged, as far as that smears the rim of the field of view
FINE_SMEAR, COARSE_SMEAR = 1.7, 8.0  # pixels: throughout, and in the first iterations
COARSE_SHARE = 0.55  # of the iterations
MERGED_COLUMNS = 384  # a narrower detector counts as this wide, or too few angles would remain
MERGED_SHARE = 0.7  # of the views may remain at most, or it is not worth another projector

# Limited angles. Each gap counts from the first width, and fully from the second.
WEDGE_DEGREES = 10, 55  # a missing wedge
SHORT_ARC_DEGREES = 60, 90  # a gap so wide that most edges are inferred
SHORT_ARC_ITERATIONS, SHORT_ARC_WEIGHT = 1.6, 0.5  # factors on the count, and on the least weight

# A fly scan's smear at the rim counts from the first number of pixels, and fully from the second
FLY_SMEAR, FLY_ITERATIONS = (2, 8), 1.3  # a factor on the count; twice as many gain 2 % more

# Local tomography on two grids
COARSE_LAM = 0.02  # binning leaves little noise, so this mostly covers the detail that it hides
FINE_ITERATIONS = 1.2  # times those of a whole sample, as the solve starts from the coarse image

# A time series, tuned on the changing samples that docs/accuracy.md names
TIME_WEIGHT = 2.0  # the cost of a change, over that of an edge of its height
FULL_SCAN_WEIGHT = 1.0  # the same for a difference from the nearest full scan
CHANGE_WIDTH = 1.5  # pixels over which a change is averaged, so that its noise cancels
HALF_COST_CHANGE, FIRST_CHANGE = 0.05, 8.0  # at which it costs half; times that at the start
PERSISTENCE = 3.5  # how much more a change counts if those before or after it go the same way
WEIGHT_BY_STEPS = -0.12  # a power: what stays has the views of all steps, but what moves has not
COLOURED_SERIES_WEIGHT = 0.45  # a factor; for a still sample, left-out views correct the weight
SERIES_DAMPING = 0.5  # a factor; the other steps do part of the work of straightening an edge
EDGE_SPEED = 0.05, 0.14  # pixels in a step, from which a slice's edges count as moving, and fully
MOVING_WEIGHT, MOVING_PERSISTENCE = 1.3, 5.0  # for those: a factor, and one that acts squared
SERIES_ITERATIONS, SERIES_DUAL_STEPS = 2.1, 3  # a factor on the count, which makes up for the steps

# The rows over which the effect of a slab's end fades
SEAM_REACH, WEDGE_SEAM_REACH, TRUNCATED_SEAM_REACH = 4, 10, 14
# Of the rays in a slab's outermost rows. The prior holds those from one side only, so noise would
# leave specks there. Lower weights blur real structure.
END_ROW_WEIGHTS = 0.5, 0.75, 0.9
AIR_ROWS = 4  # that are solved above and below the sample; they are zero, and so end no edge

# After the iteration
STAIR_WIDTH, STAIR_WINDOW = 1.8, 5.5  # pixels: of one step of a staircase, and of several
EDGE_EVENNESS, SHADING_EVENNESS = 0.55, 0.8  # the most that an edge has, and the least for shading
TEXTURE_FLOOR = 0.1  # the error of a ray, in contrasts, that even exact data are left with


class PriorConstants(NamedTuple):
    """The numbers that depend on how many axes are coupled, as each gives an edge neighbours."""

    weight_over_noise: float  # at the usual noise
    noise_power: float  # of the weight's growth with the noise
    blur_power: float  # of blurred noise's share in a pixel; blur across rows undoes most of that
    coloured_weight: float  # a factor for coloured noise, of which W lets little through
    least_weight: float  # covers the errors of discretisation in exact data
    edge_slope: float  # at which an edge costs half
    edge_slope_over_weight: float  # so that noise is not taken for an edge
    edge_width: float  # pixels over which an edge's slope is averaged
    direction_width: float  # the same for its direction
    damping: float  # of the slope along an edge
    damping_over_weight: float  # the noisier the data, the harder edges are straightened
    spread: float  # of the directions nearby, at which the damping has fallen to a quarter
    spread_over_weight: float  # in noise they agree less
    widening: float  # a variance in pixels², by which the penalty widens a clean edge
    iterations: float  # at the usual noise and the usual columns for each view
    wedge_iterations: float  # times as many: edges that no view saw creep into place
    truncated_iterations: float  # likewise for what lies outside the field of view


_TWO_AXES = PriorConstants(
    weight_over_noise=0.64,
    noise_power=1.15,
    blur_power=1.5,
    coloured_weight=0.22,
    least_weight=0.017,
    edge_slope=0.1,
    edge_slope_over_weight=0.35,
    edge_width=0.8,
    direction_width=1.8,
    damping=0.01,
    damping_over_weight=24,
    spread=0.017,
    spread_over_weight=0.35,
    widening=0.03,
    iterations=40,
    wedge_iterations=3,
    truncated_iterations=2.6,
)
_THREE_AXES = _TWO_AXES._replace(
    weight_over_noise=0.43,
    noise_power=1.0,
    blur_power=0.5,
    edge_slope=0.04,
    edge_width=0.56,
    direction_width=1.0,
    spread=0.04,
    widening=0.02,
    iterations=38,
    wedge_iterations=4,
)
PRIORS = {2: _TWO_AXES, 3: _THREE_AXES}
