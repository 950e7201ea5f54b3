"""The reader that napari finds through napari.yaml. Nothing here imports napari."""
