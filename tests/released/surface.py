"""Describes what programs can rely on: `python tests/released/surface.py > surface.json`."""

import inspect
import json
import typing
from importlib import import_module

import typer
from pydantic import BaseModel

NAMES = {
    "ulsched": "DelayEstimator bsr_index solve grant Case Ue Packet Solution Grant check_policy"
    " UlschedError",
    "ulsched.policies": "Policy CellView Weights Reward Grants PolicyError",
    "ulsched.experiments.scenario": "Run changed load_scenario",
    "ulsched.experiments.simulation": "simulate start",
    "ulsched.agent.config": "AgentConfig",
    "ulsched.policies.features": "features",
}
ENVIRONMENTS = ("ulsched/Ns3-v0", "ulsched/Live-v0")
COMMANDS = (
    "agent simulate compare reproduce solve ns3 srsran gym replay bench doctor keys"
    " benchmark check demo explain report sweep"
)


def parameters(function):
    """Each as its name, its kind, and its default if it has one."""
    return [
        [each.name, each.kind.name, *([] if each.default is each.empty else [repr(each.default)])]
        for each in inspect.signature(function).parameters.values()
    ]


def callables():
    import gymnasium

    import_module("ulsched.learning")
    found = {}
    for module, names in NAMES.items():
        for name in names.split():
            thing = getattr(import_module(module), name)
            is_class = inspect.isclass(thing)
            if not (is_class and (issubclass(thing, Exception) or typing.Protocol in thing.mro())):
                found[f"{module}.{name}"] = thing
            if is_class and not issubclass(thing, BaseModel):
                for key, method in inspect.getmembers(thing, inspect.isfunction):
                    if not key.startswith("_"):
                        found[f"{module}.{name}.{key}"] = method
    for name in ENVIRONMENTS:
        module, _, env = gymnasium.spec(name).entry_point.partition(":")
        found[name] = getattr(import_module(module), env)
    return {name: parameters(thing) for name, thing in found.items()}


def commands():
    """Each command's arguments and flags, with whether each is needed and takes a value."""
    app = typer.Typer(add_completion=False)
    for name in COMMANDS.split():
        command = import_module(f"ulsched.cli.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)

    def walk(path, command):
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        words = {f"#{place}": [each.required, True] for place, each in enumerate(arguments, 1)}
        for each in command.params:
            if each not in arguments:
                for flag in (*each.opts, *each.secondary_opts):
                    words[flag] = [each.required, not each.is_flag]
        yield path, words
        for name, part in getattr(command, "commands", {}).items():
            yield from walk(f"{path} {name}", part)

    return dict(walk("ulsched", typer.main.get_command(app)))


def wire():
    """Each field's number, type and whether it repeats, and each enum value's number."""
    from google.protobuf import descriptor_pb2

    from ulsched.agent import ulsched_pb2 as pb

    schema = descriptor_pb2.FileDescriptorProto.FromString(pb.DESCRIPTOR.serialized_pb)
    found = {
        f"{message.name}.{field.name}": [field.number, field.type, field.label, field.type_name]
        for message in schema.message_type
        for field in message.field
    }
    return found | {value.name: value.number for enum in schema.enum_type for value in enum.value}


if __name__ == "__main__":
    parts = [
        f' "{part.__name__}": {{\n'
        + ",\n".join(f'  "{name}": {json.dumps(value)}' for name, value in part().items())
        + "\n }"
        for part in (callables, commands, wire)
    ]
    print("{\n" + ",\n".join(parts) + "\n}")
