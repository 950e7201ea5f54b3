"""From raw sinograms to a plan, in named steps.

1. ``rows``: screen each row for faults, and estimate its air, noise, beam hardening and scale.
2. ``volume``: with ``ndim=3``, pool those over all rows.
3. ``grid``: describe the scan's geometry, and choose the grid to solve on.
4. ``sample``: estimate the sample's contrast, blur and sign.
5. ``plans``: put all that together, and let the method choose its weight and its iterations.
6. ``weight``: where that weight is in doubt, let left-out views correct it.
"""
