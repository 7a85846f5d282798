"""The surface of the Python package: its public names, and its loggers."""

import inspect
import logging
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pkgutil import walk_packages

from pydantic import BaseModel

import aftercast
from tests.released.surface.schemas import schema_items

PROTOCOLS = ("enter", "exit", "iter", "next", "aenter", "aexit", "aiter", "anext", "len", "call")
#: Only a client makes these, so their constructors are internal.
MADE_BY_A_CLIENT = ("Subscription", "AsyncSubscription")


def library_items(url):
    examples = {type(example): example for example in _examples(url)}
    for name in aftercast.__all__:
        public = getattr(aftercast, name)
        if inspect.isclass(public):
            yield from _class(name, public, examples.get(public, public))
        else:
            yield from _member(name, public)
    if find_spec("aftercast.precompile"):
        yield "python -m aftercast.precompile", {}
    frame = import_module("pandas").DataFrame({"value": [1.0, 2.0]})
    forecaster = aftercast.Forecaster(models=[{"kind": "naive"}])
    yield "the result of update_frame", {"includes": list(forecaster.update_frame(frame).columns)}
    yield "the frame of an outlook", {"includes": list(forecaster.outlook("value", 2, [0.1]).to_frame())}


def logger_items():
    """Most loggers speak only in a fault, so they are found by importing every module."""
    for module in walk_packages(aftercast.__path__, "aftercast."):
        if not module.name.endswith("__main__"):
            with suppress(ModuleNotFoundError):  # The module needs an extra.
                import_module(module.name)
    for name, logger in sorted(logging.root.manager.loggerDict.items()):
        if name.startswith("aftercast.") and isinstance(logger, logging.Logger):
            yield name, {}


def _examples(url):
    """Instances, for the attributes that a class does not show."""
    forecaster = aftercast.Forecaster(models=[{"kind": "naive"}])
    yield forecaster
    try:
        forecaster.update("", 1)
    except aftercast.RejectedError as error:
        yield error
    with aftercast.Client(url) as client:
        yield from (client, client.subscribe())
    client = aftercast.AsyncClient(url)
    yield from (client, client.subscribe())


def _class(name, cls, example):
    foreign = [base for base in cls.__mro__ if not base.__module__.startswith("aftercast")]
    bases = [base for base in cls.__mro__[1:-1] if base in foreign or base.__name__ in aftercast.__all__]
    facts = {"kind": "class", "includes": [f"base {base.__name__}" for base in bases]}
    yield name, facts
    if issubclass(cls, BaseModel):
        _, *fields = schema_items(name, cls.model_json_schema())
        yield from fields
    elif name not in MADE_BY_A_CLIENT and inspect.isfunction(cls.__init__):
        yield from _parameters(name, cls.__init__)
    for member in sorted(set(dir(example)).difference(*map(dir, foreign))):
        if not member.startswith("_"):
            yield from _member(f"{name} > .{member}", getattr(cls, member, None))
        elif member.startswith("__") and member.strip("_") in PROTOCOLS:
            yield f"{name} > .{member}", {}


def _member(name, member):
    """To a caller, a property and an attribute are the same."""
    if not inspect.isroutine(member):
        yield name, {"kind": "attribute"}
        return
    yield name, {"kind": "coroutine" if inspect.iscoroutinefunction(member) else "function"}
    yield from _parameters(name, member)


def _parameters(name, function):
    parameters = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    for position, one in enumerate(parameters, 1):
        if one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD):
            yield f"{name} > {one.kind.description}", {}
            continue
        facts = {} if one.kind is one.KEYWORD_ONLY else {"position": position}
        facts |= {} if one.kind is one.POSITIONAL_ONLY else {"by keyword": True}
        facts |= {"required": True} if one.default is one.empty else {"default": repr(one.default)}
        yield f"{name} > {one.name}", facts
