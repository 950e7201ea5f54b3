"""From raw sinograms to a plan, in named steps.

1. ``rows``: screen each row for faults, and estimate its air, noise, beam hardening and scale.
2. ``reach``: for a truncated sample, estimate how far it extends beyond the field of view.
3. ``volume``: with ``ndim=3``, pool all that over the rows that hold the sample (``occupancy``).
4. ``grid``: describe the scan's geometry, and choose the grid to solve on.
5. ``sample``: estimate the sample's contrast, blur and sign.
6. ``plans``: put all that together, and let the method choose its weight and its iterations.
7. ``weight``: where that weight is in doubt, let left-out views correct it.

Steps 2 and 7 learn from the small solves of ``trial_solves``.
"""
