"""algotom's filters, which are an optional dependency."""

from types import ModuleType


def removal_filters() -> ModuleType:
    try:
        from algotom.prep import removal
    except ImportError as error:
        raise ImportError(
            "removing stripes or zingers needs algotom; run `pip install algotom`"
        ) from error
    return removal
