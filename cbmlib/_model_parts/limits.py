"""What a learned model knows besides its chain: where a unit must come out, and how far its records went."""

from dataclasses import dataclass

from .._shared import checks
from .._shared.labels import position
from ..errors import InputError
from .plain_data import Numbers, PlainData, Texts


@dataclass(frozen=True)
class Alarm(PlainData):
    """A unit comes out `delay` after its first reading at or past a level, or among some words."""

    sensor: str
    above: float | None = None
    below: float | None = None
    words: Texts | None = None
    delay: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if [self.above, self.below, self.words].count(None) != 2:
            raise InputError(f"the alarm on {self.sensor!r} needs exactly one of above, below and words")
        checks.number("alarm delay", self.delay)

    @classmethod
    def at(cls, sensor: str, level: float, sign: int, delay: float = 0.0) -> "Alarm":
        if sign > 0:
            return cls(sensor, above=level, delay=delay)
        return cls(sensor, below=level + 0.0, delay=delay)  # adding 0 turns -0 into 0

    @property
    def sign(self) -> int:
        """1 if high readings raise the alarm, and -1 if low ones do."""
        return 1 if self.below is None else -1

    @property
    def level(self) -> float:
        return self.above or self.below or 0.0

    def __str__(self) -> str:
        if self.words is not None:
            return f"{self.sensor} is {' or '.join(map(repr, self.words))}"
        if self.above is not None:
            return f"{self.sensor} passes {self.above:g}"
        return f"{self.sensor} falls to {self.below:g}"


@dataclass(frozen=True)
class Limits(PlainData):
    """Where a unit is replaced, whatever the belief about it."""

    alarms: tuple[Alarm, ...] = ()
    age: float | None = None
    # Also once a reading passes the worst in the model's `Experience`, by this share of a life's change.
    beyond_records: float | None = None
    alone: bool = False  # these limits are the whole policy, and the chain only gives risks

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.age is not None:
            checks.positive("limits age", self.age)
        checks.number("limits beyond_records", self.beyond_records or 0)


@dataclass(frozen=True)
class Trend(PlainData):
    """The values that a sensor took as units wore."""

    sensor: str
    new: float
    worst: float
    least: Numbers | None = None  # only in files of release 1.2, and not used

    @property
    def sign(self) -> int:
        """1 if the sensor rises with wear, and -1 if it falls."""
        return 1 if self.worst >= self.new else -1


@dataclass(frozen=True)
class Norm(PlainData):
    """How a sound sensor behaved in the records. Tonight's readings are doubted where they go beyond it."""

    sensor: str
    sign: float  # 1 if it rises with wear, -1 if it falls, and 0 if it does neither
    low: float = 0.0  # readings outside these two are wild
    high: float = 0.0
    change: float = 0.0  # over a usual life
    step: float = 0.0  # the most that it improves from one reading to the next
    first_read: float = 0.0  # the greatest age at a first reading, unless the unit entered late
    unread: float = 0.0  # the longest time between readings
    unmoved: float = 0.0  # the longest time at one value
    flat: tuple[Numbers, ...] = ()  # values that often repeat, each with a longest time of its own
    service_helps: bool = False  # it may improve by any amount at a service
    fresh: float | None = None  # as in `Sensors`; change and step are then per unit of time
    words: Texts | None = None  # in the order of wear; they count as 1, 2, ...

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sign not in (-1, 0, 1):
            raise InputError(f"norm sign is {self.sign:g}; expected 1, -1 or 0")
        for name in "change", "step", "first_read", "unread", "unmoved":
            checks.number(f"norm {name}", getattr(self, name))
        self._require_shape(["flat"], len(self.flat), 2)


@dataclass(frozen=True)
class Experience(PlainData):
    """How far the records went. Beyond this, the chain is guessing."""

    oldest: float
    trends: tuple[Trend, ...] = ()
    inspected: bool = True  # false for a table of lifetimes
    removals_as_failures: bool = False  # the chain takes a unit to fail soon after the practice would act
    norms: tuple[Norm, ...] | None = None  # since model format 4

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("experience oldest", self.oldest)


def sensor_column(sensor: str, names: Texts) -> int:
    """Which of some sensors is meant. If there is only one, its name does not matter."""
    column = 0 if len(names) < 2 else position(sensor, names)
    if column is None:
        raise InputError(f"there is no sensor {sensor!r}; expected one of {', '.join(names)}")
    return column


def check_sensors(limits: Limits | None, experience: Experience | None, names: Texts) -> None:
    """Refuse an alarm, a trend or a norm on a sensor that is not among a model's."""
    for alarm in limits.alarms if limits else ():
        sensor_column(alarm.sensor, names)
    for trend in experience.trends if experience else ():
        sensor_column(trend.sensor, names)
    for norm in (experience and experience.norms) or ():
        sensor_column(norm.sensor, names)
