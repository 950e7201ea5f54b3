"""FEATREC on a cone beam in ASTRA's own interface, which needs no GPU."""

import astra
import numpy as np

import tomopy_featrec as tfr

theta = np.linspace(0, 2 * np.pi, 21, endpoint=False)
detector = astra.create_proj_geom("cone", 2, 2, 32, 48, theta, 90, 90)
volume = astra.create_vol_geom(48, 48, 32)

# Replace these lines with your line integrals (rows, views, columns). These are of a ball.
source, middle, right, up = astra.geom_2vec(detector)["Vectors"].reshape(-1, 4, 1, 3).swapaxes(0, 1)
row, column = np.ogrid[-15.5:16, -23.5:24]
rays = middle + right * column.T + up * row[..., None, None] - source
rays /= np.linalg.norm(rays, axis=3, keepdims=True)
away = np.linalg.norm(np.cross(rays, [6, -4, 2] - source), axis=3)
views = 2 * np.sqrt(np.maximum(0, 10**2 - away**2))

tfr.register_astra()
config = astra.astra_dict("FEATREC")
config["ProjectionDataId"] = astra.data3d.create("-sino", detector, views)
config["ReconstructionDataId"] = astra.data3d.create("-vol", volume)
config["option"] = {"feature": "log"}
algorithm = astra.algorithm.create(config)
astra.algorithm.run(algorithm)
result = astra.data3d.get(config["ReconstructionDataId"])

astra.algorithm.delete(algorithm)
astra.data3d.delete([config["ProjectionDataId"], config["ReconstructionDataId"]])
