"""Print synthetic_beds.csv: the cases and hospitals of an invented country, in its second wave."""

import numpy as np
from scipy.stats import gamma

ORIGIN, DAYS, LEAD = np.datetime64("2030-09-02"), 140, 40
R = ([0, 25, 40, 85, 105], [1.25, 1.25, 0.8, 0.8, 1.3])  # days, and R on them
WEEKDAYS = np.array([0.9, 1.15, 1.15, 1.1, 1.1, 0.9, 0.7])
LABEL = "# SYNTHETIC: simulated in synthetic_beds.py. These are not real people."

random, days = np.random.default_rng(0), np.arange(-LEAD, DAYS)


def lasting(mean, sd, count):
    return random.gamma((mean / sd) ** 2, sd**2 / mean, count)


def times(infections, probability, mean, sd):
    infected = np.repeat(days, random.binomial(infections, probability))
    return infected - random.random(len(infected)) + lasting(mean, sd, len(infected))


def epidemic():
    generation = gamma.pdf(np.arange(1, 21), (4.8 / 2.3) ** 2, scale=2.3**2 / 4.8)
    infections = [60] * len(generation)
    for number in np.interp(days, *R):
        pressure = generation @ infections[: -len(generation) - 1 : -1] / generation.sum()
        infections.append(random.poisson(number * pressure))
    return infections[len(generation) :]


if __name__ == "__main__":
    infections, edges = epidemic(), np.arange(-1, DAYS)
    cases = np.histogram(times(infections, 0.3, 7, 3), edges)[0]
    cases = cases * WEEKDAYS[edges[1:] % 7] * random.gamma(100, 1 / 100, DAYS)
    came = times(infections, 0.025, 11, 5)
    left, admissions = came + lasting(12, 9, len(came)), np.histogram(came, edges)[0]
    print(f"{LABEL}\ndate,cases,admissions,beds")
    for day in range(DAYS):
        beds = ((came <= day) & (day < left)).sum()
        print(f"{ORIGIN + day},{cases[day]:.0f},{admissions[day]},{beds}")
