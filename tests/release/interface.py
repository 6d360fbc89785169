"""The interface of the installed package as plain data, for comparing with a release's."""

import dataclasses
import inspect

import typer

import psr_minent
from psr_minent import cli, errors, observation, result
from psr_minent.cli.measure import measure as main_command
from psr_minent.simulation import Simulation

TYPES = {
    observation: ("Header", "LazyData", "Observation", "Start"),
    result: (
        "Arrivals",
        "Cleaning",
        "Curve",
        "Estimate",
        "PulseResult",
        "Result",
        "Scattering",
        "View",
    ),
    errors: ("MinentError", "UsageError"),
}


def arguments(function):
    """[name, kind, default] of each parameter, in order."""
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def callables():
    """The arguments of every public function, class and method."""
    public = {name: getattr(psr_minent, name) for name in psr_minent.__all__}
    public["simulate(**fields)"] = Simulation
    for module, names in TYPES.items():
        for name in names:
            kind = getattr(module, name)
            public[f"{module.__name__}.{name}"] = kind
            for key, member in vars(kind).items():
                is_method = inspect.isfunction(member) or isinstance(member, classmethod)
                if is_method and not key.startswith("_"):
                    public[f"{name}.{key}"] = getattr(kind, key)
    return {
        name: arguments(function)
        for name, function in public.items()
        if not (inspect.isclass(function) and issubclass(function, Exception))
    }


def attributes():
    """The public attributes of each type."""
    kinds = [getattr(module, name) for module, names in TYPES.items() for name in names]
    return {
        kind.__name__: sorted(
            {name for name in vars(kind) if not name.startswith("_")}
            | {f.name for f in (dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ())}
        )
        for kind in kinds
    }


def flags():
    """For each command, each flag's number of values and its default."""
    found = {}
    for name, function in {"": main_command, **cli.COMMANDS}.items():
        app = typer.Typer(add_completion=False)
        app.command()(function)
        found[name] = {
            flag: [0 if getattr(p, "is_flag", False) else p.nargs, repr(p.default)]
            for p in typer.main.get_command(app).params
            for flag in p.opts
            if flag.startswith("-")
        }
    return found


def snapshot():
    """What a release's interface.json holds."""
    return {
        "names": sorted(psr_minent.__all__),
        "callables": callables(),
        "attributes": attributes(),
        "flags": flags(),
    }
