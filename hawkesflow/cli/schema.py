"""`hawkesflow schema`: the JSON Schema of specs, for editors."""

import json


def command() -> None:
    """Print the JSON Schema of specs, which gives editors completion and checks."""
    from hawkesflow.inference.sections import Data, Fit, Invert
    from hawkesflow.sweep.schema import spec_schema

    print(json.dumps(spec_schema(data=Data, fit=Fit, invert=Invert), indent=1))
