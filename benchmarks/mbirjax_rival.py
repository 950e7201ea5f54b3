"""mbirjax, apart from the other rivals, which need ASTRA."""

import tempfile

import numpy as np


def mbirjax_volume(tomo, theta, sharpness, center_offset=0.0):
    import mbirjax

    model = mbirjax.ParallelBeamModel(tomo.shape, -theta)
    model.set_params(det_channel_offset=center_offset, sharpness=sharpness, verbose=0)
    with tempfile.TemporaryDirectory() as logs:
        volume, _ = model.recon(tomo, logfile_path=f"{logs}/log.txt", print_logs=False)
    return np.moveaxis(np.array(volume), 2, 0)[:, ::-1]  # its rows run upwards
