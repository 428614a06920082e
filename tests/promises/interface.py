"""List the public interface as facts, one a line: `kind | owner | detail`.

To record a release, after its stores (see stores_1_1_0.py):

    python tests/promises/interface.py

A release's list is never made again. A later version may add facts, but no `required` one to an
owner that was released.
"""

import contextlib
import enum
import inspect
import io
import json
import re
import runpy
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import typer
import xarray as xr
import yaml

import hawkesflow as hf
from hawkesflow.cli.main import build_app, main

HERE = Path(__file__).parent
SMALL_PART = 200  # characters of JSON


def facts(stores):
    """Every fact, sorted. `stores` is a folder of stores that this version has written."""
    found = [
        *python_facts(),
        *command_facts("hawkesflow", typer.main.get_command(build_app())),
        *paper_facts(),
        *spec_facts(json.loads(printed("schema"))),
        *store_facts(stores),
        *shipped_facts(),
    ]
    return lines_of(found)


def lines_of(found):
    return sorted({" | ".join(map(str, fact)) for fact in found})


def printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main(list(arguments)) == 0
    return output.getvalue()


def python_facts():
    yield "python", "hf.__version__", type(hf.__version__).__name__
    for name in hf.__all__:
        yield "python", f"hf.{name}", "in __all__"
    for name in public(dir(hf)):
        value = getattr(hf, name)
        if inspect.isclass(value) and issubclass(value, Exception):
            for base in value.__mro__:
                if base.__module__ == "builtins" and base is not object:
                    yield "python", f"hf.{name}", f"is a {base.__name__}"
        elif callable(value):
            yield from signature_facts(f"hf.{name}", value.__init__ if name == "Model" else value)
    for name, field in hf.Model.model_fields.items():
        yield "python", "hf.Model", f"field {name}"
        if field.is_required():
            yield "required", "hf.Model", name
    # What it inherits serves the engines, and is not promised.
    for name in public(vars(hf.Model)):
        if isinstance(getattr(hf.Model, name, None), property):
            yield "python", "hf.Model", f"attribute {name}"
    accessor = xr.Dataset().hawkes
    for name in public(dir(accessor)):
        yield from signature_facts(f"ds.hawkes.{name}", getattr(accessor, name))


def public(names):
    return [name for name in names if not name.startswith("_")]


def signature_facts(owner, function):
    """A kind is told as the ways to pass the argument, so that gaining a way is no break."""
    yield "python", owner, "callable"
    arguments = [a for a in inspect.signature(function).parameters.values() if a.name != "self"]
    for position, each in enumerate(arguments):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield "python", owner, "*args" if each.kind == each.VAR_POSITIONAL else "**keywords"
            continue
        if each.kind != each.KEYWORD_ONLY:
            yield "python", owner, f"{each.name} at position {position}"
        if each.kind != each.POSITIONAL_ONLY:
            yield "python", owner, f"{each.name} by keyword"
        if each.default is each.empty:
            yield "required", owner, each.name
        else:
            yield "python", owner, f"{each.name} defaults to {shown(each.default)}"


def shown(default):
    return json.dumps(default.value if isinstance(default, enum.Enum) else default, default=str)


def command_facts(owner, command):
    yield "command", owner, "exists"
    for flag in command.context_settings.get("help_option_names", ()):
        yield "command", owner, flag
    positional = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        if each in positional:
            name = f"argument {positional.index(each)}"
            yield "command", owner, f"{name} is {each.name}"
        else:
            name = each.opts[0]
            for flag in (*each.opts, *each.secondary_opts):
                yield "command", owner, f"{flag} takes {'no' if each.is_flag else 'a'} value"
        if each.multiple or each.nargs == -1:
            yield "command", owner, f"{name} repeats"
        # Older versions of typer keep the choices in `type`.
        kind = getattr(each, "type_descriptor", None) or each.type
        for choice in getattr(kind, "choices", None) or ():
            yield "command", owner, f"{name} may be {shown(choice)}"
        if each.required:
            yield "required", owner, name
        elif each.default is not None:
            yield "command", owner, f"{name} defaults to {shown(each.default)}"
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from command_facts(f"{owner} {name}", subcommand)


def paper_facts():
    module = "hawkesflow.analysis.paper"
    usage = subprocess.check_output([sys.executable, "-m", module, "--help"], text=True)
    for flag, value in re.findall(r"\[(--[\w-]+)( \w+)?\]", usage):
        yield "command", f"python -m {module}", f"{flag} takes {'a' if value else 'no'} value"


def spec_facts(schema):
    """In a path, `<tag>` is a part's `type`, `*` any name, and `[]` an entry of a list."""

    def walk(node, path, inside):
        if not isinstance(node, dict):
            return
        # A product of profiles may hold products, without end.
        if (reference := node.get("$ref")) and reference not in inside:
            yield from walk(schema["$defs"][reference.split("/")[-1]], path, {*inside, reference})
        for key in ("anyOf", "oneOf", "allOf"):
            for form in node.get(key, ()):
                yield from walk(form, path, inside)
        properties = node.get("properties", {})
        if tag := properties.get("type", {}).get("const"):
            path = f"{path}<{tag}>"
        if isinstance(node.get("type"), str):
            yield "spec", path, f"takes {node['type']}"
        for value in [node["const"]] if "const" in node else node.get("enum", ()):
            yield "spec", path, f"may be {shown(value)}"
        # A default that is a whole part may gain keys; the stores' tests watch those.
        if node.get("default") is not None and not isinstance(node["default"], dict):
            yield "spec", path, f"defaults to {shown(node['default'])}"
        for key in node.get("required", ()):
            yield "required", path, key
        for key, child in properties.items():
            yield "spec", f"{path}.{key}", "exists"
            yield from walk(child, f"{path}.{key}", inside)
        for child in (
            node.get("additionalProperties"),
            *node.get("patternProperties", {}).values(),
        ):
            yield from walk(child, f"{path}.*", inside)
        yield from walk(node.get("items"), f"{path}[]", inside)
        for position, child in enumerate(node.get("prefixItems", ())):
            yield from walk(child, f"{path}[{position}]", inside)

    return walk(schema["else"], "spec", set())


def without_repeats(lines):
    """A part may stand in hundreds of places. List its keys at the shallowest, and not again."""
    kept, tree = [], {}
    for line in lines:
        kind, path, detail = line.split(" | ", 2)
        if kind in ("spec", "required") and path.startswith("spec"):
            node = tree
            for step in re.split(r"(?=[.<\[])", path):
                node = node.setdefault(step, {})
            node.setdefault("", []).append((kind, detail))
        else:
            kept.append(line)
    places, seen = [("", tree)], set()
    for path, node in places:
        kept += [f"{kind} | {path} | {detail}" for kind, detail in node.get("", ())]
        text = json.dumps(node, sort_keys=True)
        if text not in seen or len(text) < SMALL_PART:
            places += [(path + step, child) for step, child in node.items() if step]
        seen.add(text)
    return sorted(kept)


def store_facts(stores):
    for path in stores.glob("*.zarr"):
        store = xr.open_zarr(path)
        axes = store["status"].dims if "status" in store else ()
        for name, variable in store.data_vars.items():
            dims = ["axes"] * ("status" in store) + [d for d in variable.dims if d not in axes]
            yield "variable", store.attrs["kind"], f"{name}({', '.join(dims)})"
        for name in store.coords:
            yield "coordinate", store.attrs["kind"], name
        for name in store.attrs:
            yield "attribute", store.attrs["kind"], name


def column_facts(stores):
    """The columns of CSV and the keys of JSON, from the stores of 1.1.0's specs."""
    script = runpy.run_path(str(HERE / "stores_1_1_0.py"))
    for command in (*script["ANSWERS"], *script["TABLES"]):
        for form in ("csv",) if command.startswith("export") else ("csv", "json"):
            for name in script["table_of"](command, stores, form):
                yield "column", f"{command} as {form}", name


def shipped_facts():
    examples = printed("examples")
    for name, command in re.findall(r"^(\w+) +(run|fit|invert|forecast|optimize) ", examples, re.M):
        yield "example", name, command
    for path in (HERE.parents[1] / "catalogs").glob("*.yaml"):
        for name in yaml.safe_load(path.read_text(encoding="utf-8"))["aliases"]:
            yield "catalog", path.name, name


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        with zipfile.ZipFile(HERE / f"stores-{hf.__version__}.zip") as archive:
            archive.extractall(folder)
        stores = Path(folder) / "results"
        lines = without_repeats(facts(stores) + lines_of(column_facts(stores)))
    with (HERE / f"interface-{hf.__version__}.txt").open("x", encoding="utf-8") as file:
        file.write("\n".join(lines) + "\n")
