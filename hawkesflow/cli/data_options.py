"""The arguments that `fit` and `invert` share."""

from typing import Annotated

from typer import Argument, Option

SpecFile = Annotated[str, Argument(metavar="SPEC", help="A YAML file with a `data` section.")]
DataFile = Annotated[
    str | None, Option("--data", metavar="FILE", help="A file to use in place of data.path.")
]
Out = Annotated[str, Option("--out", help="The folder for the store and its catalog.")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a value of the spec.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace a store of the same name.")]
