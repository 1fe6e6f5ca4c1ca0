"""Ways in which a fleet is maintained today. Each cuts whole lives short, as that practice would have.

A practice is set up on some whole lives, and gives a function from lives to each unit's age at removal.
"""

import numpy as np
import pandas as pd


def _ends(lives):
    return lives.groupby("unit").time.max()


def _direction(fleet, sensor):
    return np.sign(fleet[sensor].corr(fleet.time / fleet.groupby("unit").time.transform("max")))


def _level(fleet, sensor, share, caution):
    """The level that `share` of the units fail before reaching, brought `caution` of the way back to new."""
    worn = (_direction(fleet, sensor) * fleet[sensor]).groupby(fleet.unit)
    return (1 - caution) * worn.max().quantile(share) + caution * worn.first().median()


def _first(rows):
    return rows.groupby("unit").time.min()


def by_age(share, slack=0.0):
    """Replace at the age by which `share` of the units have failed, give or take `slack` of it."""

    def practice(fleet, sensor, rng):
        age = _ends(fleet).quantile(share)

        def removals(lives):
            units = lives.unit.unique()
            return pd.Series(age * rng.uniform(1 - slack, 1 + slack, len(units)) if slack else age, units)

        return removals

    return practice


def by_alarm(share, caution=0.0):
    def practice(fleet, sensor, rng):
        sign = _direction(fleet, sensor)
        level = _level(fleet, sensor, share, caution)
        return lambda lives: _first(lives[sign * lives[sensor] >= level])

    return practice


def by_ear(fleet, sensor, rng):
    """A fitter hears trouble coming, about an eighth of a life ahead. Nothing of it is in the readings."""

    def removals(lives):
        ends = _ends(lives)
        heard = ends - ends.mean() / 8 * rng.lognormal(0, 0.5, len(ends))
        inspections = lives[lives.event == "inspection"]
        return _first(inspections[inspections.time >= inspections.unit.map(heard)])

    return removals


def at_random(fleet, sensor, rng):
    """About a quarter of the units come out for reasons of the plant's own."""
    mean = 3 * _ends(fleet).mean()
    return lambda lives: pd.Series(rng.exponential(mean, lives.unit.nunique()), lives.unit.unique())


def late(prompt, shortest, longest):
    """A practice that is obeyed late, by between two shares of a mean life."""

    def practice(fleet, sensor, rng):
        due = prompt(fleet, sensor, rng)
        life = _ends(fleet).mean()

        def removals(lives):
            ages = due(lives)
            return ages + life * rng.uniform(shortest, longest, len(ages))

        return removals

    return practice


def moved(before, today):
    """The first half of the log's units ran under another practice. Any other fleet runs under today's."""

    def practice(fleet, sensor, rng):
        old, new = before(fleet, sensor, rng), today(fleet, sensor, rng)
        early = fleet.unit.unique()[: fleet.unit.nunique() // 2]

        def removals(lives):
            is_early = lives.unit.isin(early)
            return pd.concat([old(lives[is_early]), new(lives[~is_early])])

        return removals

    return practice


def whichever_first(*parts):
    def practice(fleet, sensor, rng):
        rules = [part(fleet, sensor, rng) for part in parts]
        return lambda lives: pd.concat([rule(lives) for rule in rules], axis=1).min(axis=1)

    return practice


def maintain(lives, removals):
    """The log that is left."""
    ends = _ends(lives)
    removed = removals.reindex(ends.index).where(lambda age: age < ends).dropna()
    kept = lives[~(lives.time > lives.unit.map(removed))]
    suspensions = pd.DataFrame({"unit": removed.index, "time": removed.to_numpy(), "event": "suspension"})
    return pd.concat([kept, suspensions]).sort_values(["unit", "time"], kind="stable")


def cost_rate(log, failure):
    """What a log of ended lives cost, if a replacement costs 1."""
    return (log.unit.nunique() + failure * (log.event == "failure").sum()) / _ends(log).sum()


CAUTIOUS = by_alarm(0.04, caution=0.3)
PLAIN = {
    "age, 10% fail": by_age(0.1),
    "alarm, 20% fail": by_alarm(0.2),
    "alarm, 4% fail": by_alarm(0.04),
    "cautious alarm": CAUTIOUS,
    "by ear": by_ear,
}
# No policy prevents a removal at random, so a policy is set against the rest of such a practice.
WITHOUT_RANDOM = {"alarm or at random": by_alarm(0.04, caution=0.1), "ear or at random": by_ear}
MESSY = {
    "cautious age": by_age(0.0),
    "loose age": by_age(0.05, slack=0.2),
    "alarm or age": whichever_first(by_alarm(0.04, caution=0.1), by_age(0.75)),
    **{name: whichever_first(rest, at_random) for name, rest in WITHOUT_RANDOM.items()},
    "alarm obeyed late": late(CAUTIOUS, 0.1, 0.1),
    "alarm obeyed whenever": late(CAUTIOUS, 0, 0.15),
    "alarm tightened": moved(by_alarm(0.2), CAUTIOUS),
    "alarm loosened": moved(by_alarm(0.04, caution=0.4), by_alarm(0.04, caution=0.15)),
}
