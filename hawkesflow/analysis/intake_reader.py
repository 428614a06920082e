"""The intake reader of the shipped experiments. Users' catalogs name this module."""

from typing import Any, ClassVar

from intake.readers import BaseReader

from hawkesflow.paper.experiments import Locations, obtain


class ExperimentReader(BaseReader):
    """Open a shipped experiment's store, after running it if it is not there yet.

    `read` takes `out` (the folder), `workers`, and the local files `data` and `mobility`.
    """

    imports: ClassVar[set[str]] = {"hawkesflow"}
    output_instance = "xarray:Dataset"

    def _read(self, experiment: str, **setting: Any) -> Any:
        return obtain(experiment, Locations(**setting))
