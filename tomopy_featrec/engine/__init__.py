"""Takes a scan through calibration and the methods, within the memory budget and on all cores.

A ``task`` is cut into ``blocks`` of rows, and the ``scheduler`` hands those to threads or to Dask.
``solving`` splits one block into ``batches``, solves those, and makes ``outputs`` and ``reports``.
"""
