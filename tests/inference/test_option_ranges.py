import numpy as np
import pytest

import hawkesflow as hf


@pytest.mark.parametrize(
    ("function", "options"),
    [
        ("forecast", {"probability": 1e-12}),
        ("forecast", {"probability": 30}),
        ("forecast", {"mean": 1e9}),
        ("forecast", {"sd": np.nan}),
        ("forecast", {"sd": 100}),
        ("forecast", {"delay_mean": 5000}),
        ("forecast", {"delay_mean": -1}),
        ("forecast", {"mean_error": 50}),
        ("forecast", {"beds": "beds", "stay_mean": 1e6}),
        ("estimate_rt", {"mean": np.inf}),
        ("estimate_rt", {"method": "cori", "prior_sd": 1e-200}),
        ("outbreak", {"sd": 1e9}),
    ],
)
def test_an_absurd_number_is_refused_by_the_name_of_its_option(function, options):
    flag = "--" + [*options][-1].replace("_", "-")
    with pytest.raises(hf.InputError, match=f"^{flag} "):
        getattr(hf, function)("cases.csv", **{"mean": 5, "sd": 2} | options)
