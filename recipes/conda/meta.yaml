package:
  name: tomopy_featrec
  version: "0.3.0"

source:
  path: ../..

build:
  noarch: python
  number: 0
  script: "{{ PYTHON }} -m pip install . --no-deps --no-build-isolation -vv"
  entry_points:
    - featrec = tomopy_featrec.cli:main

requirements:
  host:
    - python >=3.10
    - pip
    - setuptools >=69.1
  run:
    - python >=3.10
    - tomopy >=1.15
    - astra-toolbox >=2.4.1
    - cachetools >=5.3
    - charset-normalizer >=3.3
    - filelock >=3.12
    - h5py >=3.8
    - hdf5plugin >=4
    - matplotlib-base >=3.7
    - mrcfile >=1.5
    - msgspec >=0.18
    - numba >=0.60
    - numpy >=1.26
    - pillow >=10.1
    - plyfile >=1.0,<1.1.4
    - psutil >=5.9
    - scikit-image >=0.22
    - scipy >=1.13
    - threadpoolctl >=3.5
    - tifffile >=2023.7
    - tqdm >=4.66

test:
  imports:
    - tomopy
    - tomopy_featrec
  commands:
    - featrec demo --output demo

about:
  summary: Gradients, Laplacians and edges straight from sparse-view sinograms
