"""Every tuned number of the method.

They were set by coordinate descent on the error of gradient and Laplacian over simulated and
measured slices and volumes; docs/accuracy.md names them. Densities and weights are relative to the
contrast, and "noise" is the relative noise: that of a ray, over the contrast and √views.
"""

from typing import NamedTuple

# The weight
CONTRAST_BLUR = 2.0  # pixels of smoothing, so that streaks and noise do not set the contrast
CONTRAST_GAIN = 4.0  # undoes that smoothing's effect on the slope of a step
ROUGHNESS_SHARE = 0.1  # of the sample's own finest scale, which pixels cannot model
FIRST_LAM = 0.35  # a heavy weight clears the streaks, and the noise with them, in a few iterations
EASING = 0.55  # the share of the iterations over which it then falls to its final value

# The data term
FLAT_FROM, FLAT_FROM_PER_VIEW = 0.08, 0.4  # the frequency, and more with views over columns
LATEST_FLAT = 0.2  # a W that rises further would weigh the noise of many views too much
SLOW_RATIO, SLOW_WEIGHT = 6.0, 0.25  # a second, wider filter lets coarse scales converge too
CUT_FLAT_FROM, CUT_SLOW_WEIGHT = 0.3, 0.1  # with an overhang, whose coarse scales are ambiguous
LEVEL_STEP = 0.5  # the share of the step that comparing the levels of a volume's rows takes there
DATA_BLUR = 0.12  # a variance in pixels²: the finest scale of a view is mostly aliasing
PROJECTOR_BLUR = 0.82  # the share of the projector's interpolation that the data get as well
SHARP_VARIANCE, SOFT_VARIANCE = (
    0.15,
    0.5,
)  # a sharp sample can seem to have the first, not the second
SOFT_SHARE = 1.1  # the spectrum gives the least blur that fits, so a little more is likelier
LARGEST_STRIPE = 2.5  # deviations; what exceeds that is the sample's, such as a centred rod's rim
CORRECTED_DOUBT = 0.4  # of a stripe's correction, as the deviation of what is left of it
STRIPE_WIDTH = 12.0  # pixels; a wider stripe is more likely the sample's
STRIPE_FLOOR = 0.03  # the noise that even exact data have, when stripes are weighed against it
STEP = 1.15  # over the estimate of the data term's curvature; it diverges from 4/3 of the true one
IN_PHASE, CUT_IN_PHASE, ALIASED = 0.2, 0.55, 0.07  # views that it adds; fitted to true eigenvalues

# The prior
REFIT_EVERY = 4  # iterations; more often gains nothing
DUAL_STEPS, DUAL_RATE = 5, 0.45  # of each proximal map; it diverges from a rate of 0.5
OUTSIDE_PRICE = 0.3  # of an edge beyond the field of view; at 1 a false rim explains those rays
OUTSIDE_FROM, OUTSIDE_CUT_OFF = 0.17, 0.2  # the radii beyond it, and the overhang, to get there
SIGNED_SHARE = 0.83  # of the iterations keep the density's sign; the rest let true fringes back
SIGN_TOLERANCE = 0.05  # of the largest line integral, by which others may have the opposite sign
BULGING = 0.8  # of the views of an overhanging sample, whose shape then outvotes their level

# The iteration
FEWEST_ITERATIONS, MOST_ITERATIONS = 14, 500
MOST_SOLVES = {2: 3, 3: 2}  # while each reveals further faults; in a slab some row always does
FRICTION, FRICTION_OVER_LAM = 2.0, 0.6  # the momentum falls short of 1 by the larger share
SETTLING, LEAST_MOMENTUM = 0.1, 0.4  # the last share of the iterations winds it down to this
# Where no view holds the image, momentum sends waves along the axis, which would show as seams.
SLAB_SETTLING, CUT_FRICTION_OVER_LAM = 0.4, 2.5  # for volumes with a wedge; with an overhang too
TOLERANCE, TOLERANCE_OVER_NOISE = 0.01, 0.03  # of the last change, for the record's verdict

# Many views: neighbours are averaged, as far as that smears the rim of the field of view
FINE_SMEAR, COARSE_SMEAR = 1.7, 8.0  # pixels: throughout, and in the first iterations
MERGED_COLUMNS = 384  # a narrower detector counts as this wide, or too few angles would remain
COARSE_SHARE = 0.55  # of the iterations
MERGED_SHARE = 0.7  # of the views may remain at most, or it is not worth another projector

# Missing wedges
WEDGE_DEGREES = 10, 55  # a gap counts from the first width, and fully from the second
USUAL_COVERAGE = 120  # degrees; over less, an FBP makes the few edges that it shows too steep
SHORT_DEGREES = 60, 90  # a gap that makes an arc short, likewise
SHORT_ITERATIONS, SHORT_LAM = 1.6, 0.5  # times the count, and the least weight, for such an arc
PRICE_IN_AIR = 0.2  # for each pixel, where an edge costs 1; more cuts into outlines with corners
AIR_VIEWS, OUTLINE_RAMP = 2, 1.0  # views that saw air, and pixels beyond the outline, to cost that
BROKEN_SIGN = 0.1  # of the contrast; fringes and streaks reach 0.07

# Slabs: rows over which the effect of a slab's end fades; with a wedge; with an overhang
HALO, WEDGE_HALO, CUT_HALO = 6, 10, 14

# The finish
STAIR_WIDTH, STAIR_WINDOW = 1.8, 5.5  # pixels: of one step of a staircase, and of several
UNEVEN, EVEN = 0.55, 0.8  # an edge is at most so even, and shading at least so
TEXTURE_FLOOR = 0.1  # the error of a ray, in contrasts, that even exact data are left with


class Prior(NamedTuple):
    """The numbers that differ between slices and volumes, where an edge has more neighbours."""

    lam_over_noise: float  # at the usual noise
    noise_power: float  # of the weight's growth with the noise
    least_lam: float  # covers the errors of discretisation in exact data
    edge_slope: float  # at which an edge costs half
    edge_slope_over_lam: float  # so that noise does not buy the discount
    edge_width: float  # pixels over which an edge's slope is averaged
    direction_width: float  # the same for its direction
    damping: float  # of the slope along an edge
    damping_over_lam: float  # the noisier the data, the harder edges are straightened
    spread: float  # of the directions nearby, at which the damping has fallen to a quarter
    spread_over_lam: float  # in noise they agree less
    sharpening: float  # a variance in pixels², by which the penalty widens a clean edge
    iterations: float  # at the usual noise and eight columns for each view
    wedge_iterations: float  # times as many: edges that no view saw creep into place
    overhang_iterations: float  # likewise for what lies outside the field of view


USUAL_NOISE = 0.1
ITERATIONS_BY_LAM, ITERATIONS_BY_SPARSITY = -0.3, 0.3  # powers: clean, sparse data converge slowly
_SLICES = Prior(
    lam_over_noise=0.64,
    noise_power=1.15,
    least_lam=0.017,
    edge_slope=0.1,
    edge_slope_over_lam=0.35,
    edge_width=0.8,
    direction_width=1.8,
    damping=0.01,
    damping_over_lam=24,
    spread=0.017,
    spread_over_lam=0.35,
    sharpening=0.03,
    iterations=40,
    wedge_iterations=3,
    overhang_iterations=2.6,
)
_VOLUMES = _SLICES._replace(
    lam_over_noise=0.43,
    noise_power=1.0,
    edge_slope=0.04,
    edge_width=0.56,
    direction_width=1.0,
    spread=0.04,
    sharpening=0.02,
    iterations=38,
    wedge_iterations=4,
)
PRIORS = {2: _SLICES, 3: _VOLUMES}
