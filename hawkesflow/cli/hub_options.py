"""The options that settle which of a hub's tasks a forecast answers."""

from typing import Annotated

from typer import Option

from hawkesflow.errors import InputError

TargetOption = Annotated[
    list[str] | None,
    Option(metavar="[OUTCOME=]NAME", help="The hub's target, if several fit. May be repeated."),
]
TaskIdOption = Annotated[
    list[str] | None,
    Option(metavar="COLUMN=VALUE", help="Any other column of the hub's, such as location=06."),
]


def task_ids(texts: list[str] | None) -> dict[str, str]:
    for text in (text for text in texts or () if "=" not in text):
        raise InputError(f"--task-id is {text!r}. Write it as COLUMN=VALUE, such as location=06.")
    pairs = (text.split("=", 1) for text in texts or ())
    return {column.strip(): value.strip() for column, value in pairs}
