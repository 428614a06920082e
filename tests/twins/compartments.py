"""The mean in a population as an ODE, for exponential stages. It shares no code with the march.

Everybody is followed with and without a dose, through S, E, I, two stages of immunity that make it
last an Erlang time from infection, and the outcomes: a wait, a bed, and a wait for death.
"""

import numpy as np
from scipy.integrate import solve_ivp

ROWS = [
    "S",
    "S_v",
    "M1",
    "M1_v",
    "M2",
    "M2_v",
    "E",
    "I",
    "infected",
    "detected",
    "waiting",
    "admissions",
    "beds",
    "dying",
    "deaths",
    "E_v",  # these three are the parts that had a dose before their infection
    "I_v",
    "waiting_v",
    "reports",
]


def seir(days, *, size, contacts, first, latent, infectious, rate, **more):
    """Each of `ROWS` by group and day. `contacts(t)` is the matrix, already divided and modulated.

    `more` may have immune, susceptibility, detection, imports, doses (a day, from `begins`),
    efficacy, waning (a mean), admitted, to_bed, stay, fatal, to_death and reported. A dose takes
    the shares `spared` off admitted, fatal and reported.
    """
    p = {"immune": 0, "susceptibility": 1, "detection": 0, "imports": 0, "doses": 0, "efficacy": 1}
    p |= {"coverage": 1, "waning": np.inf, "admitted": 0, "fatal": 0}
    p |= {"begins": 0, "reported": 0, "spared": (0, 0, 0)}
    p |= {"to_bed": 1, "stay": 1, "to_death": 1} | more

    def change(t, y):
        rows = y.reshape(len(ROWS), -1)
        s, s_v, m1, m1_v, m2, m2_v, e, i, _, _, waiting, _, beds, dying = rows[:14]
        (e_v, i_v, waiting_v), spared = rows[15:18], p["spared"]
        given = p["doses"] * (t - p["begins"]) / size
        dosing = p["doses"] / size / np.maximum(1 - given, 1e-9)
        dosing = dosing * (given >= 0) * (given < p["coverage"])
        force = p["susceptibility"] * (contacts(t) @ (rate * i / size)) + p["imports"] / (s + s_v)
        new, fading, admitted = force * (s + s_v), 2 / p["waning"], waiting / p["to_bed"]
        return np.ravel(
            [
                -force * s - dosing * s + fading * m2,
                -force * s_v + (1 - p["efficacy"]) * dosing * s + fading * m2_v,
                force * s - (fading + dosing) * m1,
                force * s_v + p["efficacy"] * dosing * s + dosing * m1 - fading * m1_v,
                fading * (m1 - m2) - dosing * m2,
                fading * (m1_v - m2_v) + dosing * m2,
                new - e / latent - p["detection"] * e,
                e / latent - i / infectious - p["detection"] * i,
                new,
                p["detection"] * (e + i),
                p["admitted"] * (new - spared[0] * force * s_v) - admitted,
                admitted,
                admitted - beds / p["stay"],
                p["fatal"] * (admitted - spared[1] * waiting_v / p["to_bed"])
                - dying / p["to_death"],
                dying / p["to_death"],
                force * s_v - e_v / latent - p["detection"] * e_v,
                e_v / latent - i_v / infectious - p["detection"] * i_v,
                p["admitted"] * (1 - spared[0]) * force * s_v - waiting_v / p["to_bed"],
                p["reported"] * p["detection"] * (e + i - spared[2] * (e_v + i_v)),
            ]
        )

    start = dict.fromkeys(ROWS, 0 * size) | {"E": first, "infected": first}
    start |= {"S": size * (1 - p["immune"]) - first, "M1": size * p["immune"] + first}
    start["waiting"] = p["admitted"] * first
    y = np.ravel([start[row] + 0.0 * size for row in ROWS])
    path = solve_ivp(change, (0, days[-1]), y, "DOP853", days, rtol=1e-9, atol=1e-9, max_step=1).y
    return dict(zip(ROWS, path.reshape(len(ROWS), len(size), -1), strict=True))
