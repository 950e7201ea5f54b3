"""What noise cannot fake, and how much of a scan is enough to tell. All tests share these.

The more places a test looks at, the further noise gets in one of them. So there are three limits,
in standard deviations.
"""

SIGNIFICANT = 3.0  # for a single figure, or where a false alarm does no harm
OUTSTANDING = 4.0  # among the views or the columns of a sinogram
CERTAIN = 6.0  # among all rays or pixels; noise gets there once in 10⁹

FEW_FRAMES, FEW_ROWS = 8, 5  # for a first look at what the frames hold
NOISE_VIEWS = 64  # for the level of the noise
MOST_VIEWS = 120  # for any other estimate; more add nothing beside the errors of its model
FEWEST_VIEWS, FEWEST_COLUMNS = 6, 12  # with fewer, no majority says what is sound
