# The Laplacian of a volume, from an NXtomo file, in HTTomo on a CPU:
#   featrec httomo install
#   mpirun -n 2 python -m httomo run scan.nxs httomo_pipeline.yaml results --max-cpu-slices 200
- method: standard_tomo
  module_path: httomo.data.hdf.loaders
  parameters:
    data_path: auto
    image_key_path: auto
    rotation_angles: auto
- method: normalize
  module_path: tomopy.prep.normalize
  parameters: {}
- method: minus_log
  module_path: tomopy.prep.normalize
  parameters: {}
- method: featrec
  module_path: tomopy_featrec.recon.algorithm
  parameters:
    center: null  # found in each block, unless the calibration has it
    calibration: null  # the file of: featrec info scan.nxs --ndim 3 --output scan.json
    feature: log
    ndim: 3
