"""mbirjax, apart from the other rivals, which need ASTRA."""

import tempfile

import numpy as np


def mbirjax_volume(tomo, theta, sharpness, center_offset=0.0):
    import mbirjax

    model = mbirjax.ParallelBeamModel(tomo.shape, -theta)
    model.set_params(det_channel_offset=center_offset)
    return _solved(model, tomo, sharpness)


def mbirjax_in_beam(tomo, theta, sharpness, lamino_angle=0.0, source_distance=0.0):
    """It gets the slices that featrec returns, and no more."""
    import mbirjax

    if lamino_angle:
        angles = np.c_[-theta, np.full(theta.size, -lamino_angle)]
        model = mbirjax.MultiAxisParallelModel(tomo.shape, angles)
    else:
        model = mbirjax.ConeBeamModel(tomo.shape, -theta, source_distance, source_distance)
    model.set_params(recon_shape=(tomo.shape[2], tomo.shape[2], tomo.shape[1]))
    return _solved(model, tomo, sharpness)


def _solved(model, tomo, sharpness):
    model.set_params(sharpness=sharpness, verbose=0)
    with tempfile.TemporaryDirectory() as logs:
        volume, _ = model.recon(tomo, logfile_path=f"{logs}/log.txt", print_logs=False)
    return np.moveaxis(np.array(volume), 2, 0)[:, ::-1]  # its rows run upwards
