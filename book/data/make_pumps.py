"""Makes up the files in the folder `pumps`. No real plant or pump stands behind them.

A pump has three ways to fail. A worn bearing raises its vibration, which the plant's alarm watches. Poor
lubrication raises its temperature, which is written down and ignored. A few accidents give no warning.
"""

import csv
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from random import Random

PUMPS = 40
OPENED = date(2022, 9, 5)
EXPORTED = date(2025, 9, 29)  # the day of a round
ROUND = 28  # days between readings
ALARM = 7.1  # mm/s
SEED = 7  # chosen so that the day of the export calls for each kind of decision


@dataclass(frozen=True)
class Fault:
    """It shows from the age `onset`, and ends in failure `warning` days later."""

    onset: float
    warning: float

    def progress(self, age: float) -> float:
        return max(age - self.onset, 0) / self.warning


class Pump:
    """One life. Ages are in days."""

    def __init__(self, rng: Random) -> None:
        self._rng = rng
        self._bearing = Fault(rng.weibullvariate(450, 2.5), 240 * rng.lognormvariate(0, 0.2))
        self._lubrication = Fault(rng.weibullvariate(1400, 1.5), 160 * rng.lognormvariate(0, 0.2))
        self._usual_vibration = rng.gauss(2.4, 0.2)
        self._usual_temperature = rng.gauss(58, 1.5)
        worn_out = min(fault.onset + fault.warning for fault in (self._bearing, self._lubrication))
        accident = 1 + rng.expovariate(1 / 15_000)
        self.life = round(min(worn_out, accident))

    def read(self, age: float) -> tuple[float, float]:
        """Vibration and temperature."""
        wear = self._bearing.progress(age)
        dryness = self._lubrication.progress(age)
        vibration = (self._usual_vibration + 7.5 * wear**1.5 + dryness) * self._rng.lognormvariate(0, 0.06)
        temperature = self._usual_temperature + 32 * dryness + 6 * wear + self._rng.gauss(0, 1.5)
        return round(vibration, 1), round(temperature)


@dataclass
class Log:
    readings: list[tuple[date, str, float, float]] = field(default_factory=list)
    orders: list[tuple[date, str, str]] = field(default_factory=list)


def log_one_life(log: Log, asset: str, installed: date, rng: Random) -> date:
    """Run a pump under the alarm, and return the day on which its life ends."""
    pump = Pump(rng)
    log.orders.append((installed, asset, "Installed"))
    end = installed + timedelta(pump.life)
    work = "Failed"
    day = installed + timedelta(ROUND - (installed - OPENED).days % ROUND)
    while day < end and day <= EXPORTED:
        vibration, temperature = pump.read((day - installed).days)
        log.readings.append((day, asset, vibration, temperature))
        fitter_comes = day + timedelta(rng.randint(1, 3))
        if vibration >= ALARM and fitter_comes < end:
            end = fitter_comes
            work = "Removed"
        day += timedelta(ROUND)
    if end <= EXPORTED:
        log.orders.append((end, asset, work))
    return end


def write(folder: Path, seed: int = SEED) -> None:
    rng = Random(seed)
    log = Log()
    for number in range(101, 101 + PUMPS):
        installed = OPENED + timedelta(rng.randrange(365))
        while installed <= EXPORTED:
            installed = log_one_life(log, f"P-{number}", installed, rng)
    by_date = sorted(log.orders, key=lambda order: order[0])
    numbered = [(f"WO-{number}", *order) for number, order in enumerate(by_date, 40001)]
    tables = {
        "readings.csv": [("Date", "Asset", "Vibration", "Temperature"), *sorted(log.readings)],
        "work-orders.csv": [("Order", "Date", "Asset", "Work"), *numbered],
    }
    folder.mkdir(exist_ok=True)
    for name, rows in tables.items():
        with open(folder / name, "w", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    write(Path(__file__).parent / "pumps")
