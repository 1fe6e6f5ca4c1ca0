// Bet on surprise: insure a gearbox for a fair premium, and try to gain by choosing when to quit.

const PAYOUT = 100;
const BATCHES = [1, 100, 10000];
const PATHS_SHOWN = 12;
const FEWEST_TO_JUDGE = 100;
const LUCK = 3; // standard errors

/** A seeded source of numbers between 0 and 1: a counter, scrambled as in MurmurHash3. */
function randomNumbers(seed) {
  let counter = seed;
  return () => {
    counter = (counter + 0x9e3779b9) | 0;
    let bits = Math.imul(counter ^ (counter >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return (((bits ^ (bits >>> 16)) >>> 0) + 0.5) / 2 ** 32;
  };
}

/** An index, with chances in proportion to `weights`. */
function pick(weights, random) {
  let left = random() * sum(weights);
  return weights.findIndex((weight) => (left -= weight) < 0);
}

/** One life to its failure: the readings, the age at the end, and the age on reaching the last working state. */
function simulateLife({ initial, jumpRates, observation, interval }, random) {
  const life = { readings: [], end: 0, worstFrom: Infinity };
  let state = pick(initial, random);
  while (state < initial.length) {
    if (state === initial.length - 1) life.worstFrom = Math.min(life.worstFrom, life.end);
    life.end -= Math.log(random()) / sum(jumpRates[state]);
    while ((life.readings.length + 1) * interval < life.end) {
      life.readings.push(pick(observation[state], random));
    }
    state = pick(jumpRates[state], random);
  }
  return life;
}

/** The premiums collected by each age of a life. A failure rate adds up to minus the log of survival. */
function premiumsOf(machine, life) {
  const beliefs = machine.track(life.readings);
  const over = (belief, share) => -PAYOUT * Math.log(machine.survival(belief, share));
  const atInspections = [0];
  for (const belief of beliefs) atInspections.push(atInspections.at(-1) + over(belief, 1));
  return (age) => {
    const intervals = age / machine.interval;
    const passed = Math.min(Math.floor(intervals), life.readings.length);
    return atInspections[passed] + over(beliefs[passed], intervals - passed);
  };
}

/** The age at which the premiums reach `amount`, by bisection. Infinite if the unit fails first. */
function ageWhenAhead(life, premiums, amount) {
  if (premiums(life.end) < amount) return Infinity;
  let early = 0;
  let late = life.end;
  while (late - early > 1e-5 * life.end) {
    const middle = (early + late) / 2;
    if (premiums(middle) < amount) early = middle;
    else late = middle;
  }
  return early;
}

/** Each rule gives the age at which to quit. Its `setting` is the reader's to move. */
function quittingRules({ words, interval }) {
  const alarm = words.readings.length - 1;
  const alarmAges = (life) =>
    life.readings.flatMap((reading, k) => (reading === alarm ? [(k + 1) * interval] : []));
  return [
    {
      name: "When ahead",
      setting: 20,
      limits: { min: 5, max: 150, step: 5 },
      describe: (amount) => `Quit as soon as you are ${amount} ahead.`,
      quitAge: (life, amount, premiums) => ageWhenAhead(life, premiums, amount),
    },
    {
      name: "At an age",
      setting: 2,
      limits: { min: 1, max: 10, step: 1 },
      describe: (count) => `Quit after ${duration(count * interval, words.time)}.`,
      quitAge: (life, count) => count * interval,
    },
    {
      name: "On bad news",
      setting: 1,
      limits: { min: 1, max: 4, step: 1 },
      describe: (count) => `Quit at ${words.readings[alarm]} sample number ${count}.`,
      quitAge: (life, count) => alarmAges(life)[count - 1] ?? Infinity,
    },
    {
      name: "Cheat",
      cheats: true,
      describe: () => `Peek inside, and quit the moment that the gearbox is ${words.states.at(-1)}.`,
      quitAge: (life) => life.worstFrom,
    },
  ];
}

/** The bets made under one rule. */
class Tally {
  count = 0;
  failures = 0;
  wins = 0;
  total = 0;
  squares = 0;
  latest = [];
  averages = []; // [log10 of the count, mean], thinned out for drawing

  add(bet) {
    this.count += 1;
    this.failures += bet.failed;
    this.wins += bet.gain > 0;
    this.total += bet.gain;
    this.squares += bet.gain ** 2;
    this.latest = [...this.latest.slice(1 - PATHS_SHOWN), bet];
    const place = Math.log10(this.count);
    if (place >= (this.averages.at(-1)?.[0] ?? -1) + 0.005) this.averages.push([place, this.mean]);
  }

  get mean() {
    return this.total / this.count;
  }

  get deviation() {
    return Math.sqrt(Math.max(this.squares / this.count - this.mean ** 2, 0));
  }

  /** How far from zero luck could put the mean of so many fair bets. */
  luck(count = this.count) {
    return (LUCK * this.deviation) / Math.sqrt(count);
  }
}

function start(panel, data) {
  const { words } = data;
  const machine = new Machine(data);
  const random = randomNumbers(data.seed);
  const rules = quittingRules(data);
  let rule = rules[0];
  let tally;

  function placeBet() {
    const life = simulateLife(data, random);
    const premiums = premiumsOf(machine, life);
    const age = Math.min(rule.quitAge(life, rule.setting, premiums), life.end);
    const failed = age === life.end;
    return { premiums, age, failed, gain: premiums(age) - (failed ? PAYOUT : 0) };
  }

  function play(count) {
    for (let k = 0; k < count; k++) tally.add(placeBet());
    draw();
  }

  function choose(newRule, setting = newRule.setting) {
    rule = newRule;
    rule.setting = setting;
    tally = new Tally();
    play(PATHS_SHOWN);
  }

  const paths = new Chart("Your winnings on the latest gearboxes, against their age", draw);
  const average = new Chart("Your average winnings, against the number of gearboxes", draw);
  const ruleButtons = rules.map((each) => button(each.name, () => choose(each)));
  const playButtons = BATCHES.map((count) =>
    button(`Play ${count.toLocaleString("en")}`, () => play(count), "primary"),
  );
  const setting = slider("Setting", {}, (value) => choose(rule, value));
  const ruleText = make("p.rule");
  const verdict = make("p.score", { role: "status" });
  fill(
    panel,
    heading(
      panel,
      "Beat a fair game",
      `You insure a gearbox. While it runs you collect a fair premium, given the samples so far. If it fails you pay ${PAYOUT}. Choose when to quit.`,
    ),
    make("div.controls.even.pairs", {}, ruleButtons),
    make("div.controls", {}, setting.element),
    ruleText,
    paths.svg,
    legend([
      ["stroke.go-on", "you quit"],
      ["stroke.failed", "it failed first"],
    ]),
    make("div.controls.even.batches", {}, playButtons),
    average.svg,
    legend([
      ["stroke.thick.ink", "your average"],
      ["patch.gap", "what luck can do"],
    ]),
    verdict,
  );

  function drawPaths() {
    const horizon = Math.max(data.meanLife, ...tally.latest.map(({ age }) => age));
    const top = Math.max(0.5 * PAYOUT, ...tally.latest.map(({ premiums, age }) => premiums(age)));
    paths.frame({ height: 220, across: [0, 1.03 * horizon], up: [-PAYOUT, 1.1 * top], left: 44, top: 24 });
    const bets = tally.latest.map((bet) => {
      const kind = bet.failed ? "failed" : "go-on";
      const climb = range(61).map((k) => [(bet.age * k) / 60, bet.premiums((bet.age * k) / 60)]);
      const end = [bet.age, bet.gain];
      const style = bet === tally.latest.at(-1) ? "thick" : "thin.faint";
      return [paths.line(`${style}.${kind}`, [...climb, end]), paths.dot(kind, end, 3.5)];
    });
    fill(
      paths.svg,
      paths.axisAcross(`Age (${words.time})`),
      paths.axisUp(`Winnings on the last ${PATHS_SHOWN} gearboxes`),
      paths.level("grid", 0),
      bets,
    );
  }

  function drawAverage() {
    const played = Math.log10(tally.count);
    const decades = Math.max(4, Math.ceil(played));
    const reach = 0.3 * PAYOUT;
    average.frame({ height: 190, across: [1, decades], up: [-reach, reach], left: 44, right: 30, top: 24 });
    const edge = range(61).map((k) => {
      const place = 1 + ((decades - 1) * k) / 60;
      return [place, tally.luck(10 ** place)];
    });
    const mirrored = edge.map(([place, luck]) => [place, -luck]).reverse();
    const counts = range(decades).map((k) => [k + 1, (10 ** (k + 1)).toLocaleString("en")]);
    fill(
      average.svg,
      average.axisAcross("Gearboxes played", counts),
      average.axisUp("Average winnings"),
      average.clipped(
        average.area("gap", [...edge, ...mirrored]),
        average.level("thin.muted", 0),
        average.line("thick.ink", [...tally.averages, [played, tally.mean]]),
      ),
    );
  }

  function judgement() {
    if (tally.count < FEWEST_TO_JUDGE) return "That is too few to judge. Play on.";
    const luck = ["Luck seldom gives more than ±", datum("luck", tally.luck(), fixed(tally.luck(), 1))];
    if (Math.abs(tally.mean) <= tally.luck()) return [luck, ", so that proves no gain."];
    if (rule.cheats) return [luck, ". This is more than luck: you know something that the premium does not."];
    return [luck, ", so this is a rare run of luck. Play on."];
  }

  function draw() {
    drawPaths();
    drawAverage();
    ruleButtons.forEach((element, k) => (element.ariaPressed = rules[k] === rule));
    setting.element.style.visibility = rule.limits ? "" : "hidden";
    if (rule.limits) setting.show(rule.setting, rule.setting, rule.limits);
    fill(ruleText, rule.describe(rule.setting));
    const share = (name) => datum(name, tally[name] / tally.count, percent(tally[name] / tally.count));
    fill(
      verdict,
      ["Of ", datum("count", tally.count, tally.count.toLocaleString("en")), " gearboxes, "],
      [share("failures"), " failed on you, and you made money on ", share("wins"), ". "],
      ["Your average is ", make("b", {}, datum("mean", tally.mean, fixed(tally.mean, 1))), ". "],
      judgement(),
    );
  }

  choose(rule);
}
