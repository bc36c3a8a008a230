"""Imports the packages that Hushtally does not install."""

from importlib import import_module
from typing import Any


def require(module: str, purpose: str) -> Any:
    """Import `module`, or raise an ImportError that says what to install."""
    package = module.partition(".")[0]
    try:
        import_module(package)
    except ModuleNotFoundError as error:
        if error.name != package:
            raise
        raise ModuleNotFoundError(
            f"{purpose} needs {package}: run `pip install {package}`", name=package
        ) from None
    return import_module(module)
