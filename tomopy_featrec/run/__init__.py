"""From a source and its calibration to a sink, within the memory budget and on all cores.

``flow.run`` cuts a ``job`` into ``blocks`` of rows, which the ``scheduler`` hands to threads or to
Dask. ``solving`` splits one block into ``batches``, solves those, and makes their ``outputs``.
"""
