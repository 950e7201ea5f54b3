"""Make featrec known to the HTTomo of this environment, or take it out again."""

import argparse

from ..recon import registration


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=("install", "remove"))


def run(arguments: argparse.Namespace) -> None:
    installs = arguments.action == "install"
    try:
        paths = registration.install() if installs else registration.remove()
    except PermissionError as error:
        raise PermissionError(
            f"you may not change {error.filename}; ask the owner of HTTomo's environment to run "
            "this command, or make an environment of your own"
        ) from error
    for path in paths:
        print("wrote" if installs else "removed", path)
    if not paths:
        print("featrec was not installed in HTTomo")
