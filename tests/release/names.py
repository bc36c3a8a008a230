"""Print, as JSON, the public names and the command line of the installed Hushtally.

Without arguments it finds the names, which is how release 0.1 is read. Given a file of names, it
looks up just those, and leaves out any that it cannot find.
"""

import ast
import contextlib
import inspect
import io
import json
import pkgutil
import re
import sys
from importlib import import_module
from pathlib import Path

from pydantic import BaseModel

WITH_ALL = [
    "hushtally_client",
    "hushtally_server.analysis",
    "hushtally_server.analysis.mle",
    "hushtally_server.analysis.schemes",
    "hushtally_shared.mechanisms",
]
COMMANDS = (
    "serve,migrate,verify,demo,create,list,show,close,delete,send,estimate,stats,export,plan,"
    "test identity,test independence,test two-sample,token create,token list,token revoke"
)


def exported():
    yield "hushtally_server.cli:main"
    for module in WITH_ALL:
        yield from (f"{module}:{name}" for name in import_module(module).__all__)
    # The manual invites programs to use the shared models, whose modules have no __all__.
    shared = import_module("hushtally_shared")
    for module in pkgutil.walk_packages(shared.__path__, "hushtally_shared."):
        for node in ast.parse(inspect.getsource(import_module(module.name))).body:
            for defined in getattr(node, "targets", [node]):
                name = getattr(defined, "name", None) or getattr(defined, "id", "_")
                if not name.startswith("_"):
                    yield f"{module.name}:{name}"


def with_members(paths):
    for path in paths:
        yield path
        for base in getattr(pkgutil.resolve_name(path), "__mro__", ()):
            if base.__module__.startswith("hushtally"):
                public = (name for name in vars(base) if not name.startswith(("_", "model_")))
                yield from (f"{path}.{name}" for name in public)


def parameters(thing):
    """Each parameter's name, kind and default. None if the thing is no function or class."""
    if inspect.isclass(thing) and issubclass(thing, BaseModel):
        return [
            [name, "KEYWORD_ONLY", None if field.is_required() else repr(field.default)]
            for name, field in thing.model_fields.items()
        ]
    if not (inspect.isclass(thing) or inspect.isfunction(thing) or inspect.ismethod(thing)):
        return None
    try:
        signature = inspect.signature(thing)
    except ValueError:  # An exception that keeps the built-in constructor has no signature.
        return None
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in signature.parameters.values()
    ]


def flags(command):
    sys.argv = ["hushtally", *command.split(), "--help"]
    with contextlib.redirect_stdout(io.StringIO()) as shown, contextlib.suppress(SystemExit):
        pkgutil.resolve_name("hushtally_server.cli:main")()
    return sorted(set(re.findall(r"--[a-z][a-z-]+", shown.getvalue().partition("Options")[2])))


def main():
    paths = json.loads(Path(sys.argv[1]).read_text()) if sys.argv[1:] else with_members(exported())
    names = {}
    for path in list(paths):
        with contextlib.suppress(ImportError, AttributeError):
            names[path] = parameters(pkgutil.resolve_name(path))
    commands = {command: flags(command) for command in COMMANDS.split(",")}
    print(json.dumps({"names": names, "commands": commands}))


if __name__ == "__main__":
    main()
