"""`hawkesflow schema`."""


def command() -> None:
    """Print the JSON Schema of specs, for editors."""
