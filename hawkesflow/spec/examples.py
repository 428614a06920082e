"""The experiments that come with hawkesflow."""

from pathlib import Path

from hawkesflow.errors import InputError
from hawkesflow.spec.loader import ancestry
from hawkesflow.spec.sections.top_level import WITH_DATA
from hawkesflow.spec.yaml_parser import read_yaml
from hawkesflow.text import is_url, suggestion

# The notebook's name, the program that opens it, and its description.
NOTEBOOK = ("tour", "jupyter", "A notebook: one model, a sweep with a plot, and a forecast.")


def experiments_folder() -> Path:
    """Inside the package when it came from a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / "experiments"
    return installed if installed.is_dir() else package.parent / "experiments"


def example_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(experiments_folder().glob("*.yaml"))}


def describe_examples() -> list[tuple[str, str, str]]:
    """Each example's name, the command that runs it, and its description."""
    return [
        (name, _command(path), " ".join(str(read_yaml(path).get(("description",)) or "").split()))
        for name, path in example_paths().items()
    ]


def copy_example(name: str, folder: Path, *, overwrite: bool = False) -> list[Path]:
    """Copy an example and what it needs, or nothing if that would replace a changed file."""
    examples = example_paths() | {NOTEBOOK[0]: experiments_folder() / f"{NOTEBOOK[0]}.ipynb"}
    stem = name.removesuffix(".yaml").removesuffix(".ipynb").replace("-", "_")
    if stem not in examples:
        raise InputError(f"There is no example {name!r}. {suggestion(stem, examples)}")
    paths = [examples[stem]] if stem == NOTEBOOK[0] else _needs(examples[stem])
    copies = {folder / path.name: path.read_bytes() for path in paths}
    for target, content in copies.items():
        if not overwrite and target.exists() and target.read_bytes() != content:
            raise InputError(f"{target} is here already and differs. Move it, or add --overwrite.")
    for target, content in copies.items():
        target.write_bytes(content)
    return list(copies)


def needs_own_files(path: Path) -> bool:
    """Whether an example, or the one that it starts from, reads files that do not come with it."""
    for spec in (read_yaml(each) for each in _needs(path) if each.suffix == ".yaml"):
        named = (spec.location(keys) for keys in spec.places if keys[-1:] == ("path",))
        if not all(is_url(each) or Path(each).is_file() for each in named):
            return True
    return False


def _command(path: Path) -> str:
    tree = {key: value for layer in ancestry(read_yaml(path)) for key, value in layer.tree.items()}
    sections = (*WITH_DATA, "optimize")
    return next((section for section in sections if tree.get(section) is not None), "run")


def _needs(path: Path) -> list[Path]:
    """The spec, those it extends, the files they read, and the spec that makes its `from`."""
    found = [path]
    for layer in ancestry(read_yaml(path)):
        named = [layer.get(keys) for keys in layer.places if keys[-1:] in (("path",), ("extends",))]
        found += [path.parent / str(name) for name in named if (path.parent / str(name)).is_file()]
        maker = example_paths().get(Path(layer.get(("from",)) or "").stem.replace("-", "_"))
        found += _needs(maker) if maker else []
    return list(dict.fromkeys(found))
