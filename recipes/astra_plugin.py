"""FEATREC as an algorithm of ASTRA, without TomoPy."""

import astra

import tomopy_featrec as tfr
from tomopy_featrec import phantoms

# Your sinogram goes here.
theta, columns = phantoms.half_turn(24), 96
sinogram = phantoms.sinogram(phantoms.pebble(columns), theta, columns)

tfr.register_astra()
detector = astra.create_proj_geom("parallel", 1.0, columns, theta)
volume = astra.create_vol_geom(columns)
cfg = astra.astra_dict("FEATREC")
cfg["ProjectorId"] = astra.create_projector("linear", detector, volume)
cfg["ProjectionDataId"] = astra.data2d.create("-sino", detector, sinogram)
cfg["ReconstructionDataId"] = astra.data2d.create("-vol", volume)
cfg["option"] = {"feature": "log", "sigma": 1.5}

algorithm = astra.algorithm.create(cfg)
astra.algorithm.run(algorithm)  # until converged
result = astra.data2d.get(cfg["ReconstructionDataId"])

astra.algorithm.delete(algorithm)
astra.data2d.delete([cfg["ProjectionDataId"], cfg["ReconstructionDataId"]])
astra.projector.delete(cfg["ProjectorId"])
