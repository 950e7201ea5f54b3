"""Reconstruct features of a scan into an HDF5 file, an OME-Zarr or a folder of TIFF files."""

import argparse
from pathlib import Path

from ..io.volumes.formats import format_of, read_settings
from ..io.volumes.mesh_files import mesh_paths
from ..pipeline import reconstruct_scan
from . import flags


def add_flags(parser: argparse.ArgumentParser) -> None:
    flags.add_output_flags(parser, "NAME.h5, NAME.zarr, or a folder for TIFFs", required=True)
    parser.add_argument(
        "--mesh",
        metavar="FILE",
        help="also write the surfaces, as .ply or as .vtp for ParaView; needs --ndim 3",
    )
    parser.add_argument("--resume", action="store_true", help="finish an interrupted run")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    parser.add_argument(
        "--nsino-per-chunk",
        type=int,
        metavar="N",
        help="the most slices in a block, which never exceeds 16 slices or one slab",
    )
    flags.add_scan_flags(parser)
    flags.add_option_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    output = Path(arguments.output)
    reconstruct_scan(
        flags.scan_of(arguments),
        output,
        flags.center_of(arguments),
        preparation=flags.preparation_of(arguments),
        nsino_per_chunk=arguments.nsino_per_chunk,
        scheduler=arguments.scheduler,
        resume=arguments.resume,
        overwrite=arguments.overwrite,
        mesh=arguments.mesh,
        **{"progress": True, **flags.options_of(arguments)},
    )
    preview, steps = format_of(output).preview_path(output), None
    print(f"result:  {output}\npreview: {preview}")
    if arguments.views_per_timestep and arguments.timestep is None:
        steps = len(read_settings(output)["chosen"]["timesteps"]["views"])
        print(f"film:    {preview.with_suffix('.gif')}")
    if arguments.mesh:
        first, *others = mesh_paths(Path(arguments.mesh), steps)
        print(f"mesh:    {first}" + (f" to {others[-1].name}" if others else ""))
