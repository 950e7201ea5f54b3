name: tomopy_featrec
display_name: featrec
contributions:
  commands:
    - id: tomopy_featrec.reader_for
      title: Open a result or a mesh of featrec
      python_name: tomopy_featrec.hosts.napari_reader:reader_for
  readers:
    - command: tomopy_featrec.reader_for
      filename_patterns: ["*.h5", "*.hdf5", "*.hdf", "*.zarr", "*.ply", "*.vtp"]
      accepts_directories: true
