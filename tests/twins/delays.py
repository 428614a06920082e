"""Immunity of a fixed length as a delay equation, solved one such length at a time.

It shares no code with the march. The generation time is Erlang, with five stages of a day.
"""

import numpy as np
from scipy import integrate, stats

STAGES = 5


class FixedImmunity:
    """Doses, so many a day, must not run out of people before `end`."""

    def __init__(self, end, *, size, immune, first, r0, waning, doses=0.0, efficacy=1.0):
        self.size, self.r0, self.waning, self.first = size, r0, waning, first
        self.at_start, self.pieces = size * immune + first, []

        def change(t, y, lap):
            susceptible, undosed = self._open(y, lap, t)
            force = r0 * y[-1] / size
            stages = np.append(force * susceptible, y[3:-1]) - y[3:]
            return [
                force * susceptible,
                efficacy * doses / size * undosed,
                force * undosed,
                *stages,
            ]

        # The later infections, the protected, the infections without a dose over the share of the
        # people that has had none, and then the cases in each stage.
        y = np.array([0, 0, 0, first] + [0] * (STAGES - 1), float)
        floors = [1e-6] * 3 + [1e-40] * STAGES
        for lap in range(int(end / waning) + 1):
            span = (lap * waning, (lap + 1) * waning)
            options = {"rtol": 1e-9, "atol": floors, "first_step": 1e-3, "args": (lap,)}
            piece = integrate.solve_ivp(change, span, y, "DOP853", dense_output=True, **options)
            self.pieces.append(piece.sol)
            y = piece.y[:, -1]

    def _open(self, y, lap, t):
        """The susceptible, and those of them without a dose over that share."""
        away = y[:3] - (self.pieces[lap - 1](t - self.waning)[:3] if lap else 0)
        people = self.size - (0 if lap else self.at_start)
        return people - away[0] - away[1], people - away[2]

    def susceptible(self, t):
        lap = int(t / self.waning + 1e-12)
        return self._open(self.pieces[lap](t), lap, t)[0]

    def infected(self, t):
        return self.first + self.pieces[int(t / self.waning)](t)[0] if t > -1e-9 else 0.0

    def reproduction(self, t):
        def offspring(age):
            return self.r0 * stats.gamma.pdf(age, STAGES) * self.susceptible(t + age) / self.size

        jumps = [age for age in [self.waning - t] if 0 < age < 40]
        return integrate.quad(offspring, 0, 40, points=jumps, epsrel=1e-7)[0]
