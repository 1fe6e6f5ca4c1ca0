// Both bounds on two states. Each point gives a plan, whose line is a floor under the value, and a corner
// of the chords that are a ceiling over it. The floor bounds λ* from above, and the ceiling from below.

const SETTLED = 1e-10; // of the installation cost
const MOST_POINTS = 20;
const ROWS_SHOWN = 6;
const FIRST_PROBE = 60; // an index into WORN

/** A belief as a mixture of the points on either side: the left one's index, and the right one's share. */
function mixture(points, worn) {
  const left = Math.min(
    points.findLastIndex((point) => point <= worn),
    points.length - 2,
  );
  return { left, share: (worn - points[left]) / (points[left + 1] - points[left]) };
}

const chord = (heights, { left, share }) => (1 - share) * heights[left] + share * heights[left + 1];

/** What going on is worth at each point, if an oracle always says which point the unit came from. */
function oracleHeights(machine, points, price) {
  const rows = points.map(twoStates).map((belief) => ({
    reward: worth(machine.oneInterval, belief, price),
    outcomes: machine
      .successors(belief)
      .filter((after) => sum(after) > 0)
      .map((after) => ({
        chance: sum(after),
        stop: best(machine.stops, after, price).value,
        mixed: mixture(points, after[1] / sum(after)),
      })),
  }));
  let heights = points.map(() => 0);
  for (;;) {
    const later = ({ chance, stop, mixed }) => Math.max(stop, chance * chord(heights, mixed));
    const updated = rows.map(({ reward, outcomes }) => reward + sum(outcomes.map(later)));
    if (updated.every((height, i) => Math.abs(height - heights[i]) <= SETTLED * machine.target))
      return updated;
    heights = updated;
  }
}

function ceilingAt(machine, points, heights, worn, price) {
  return Math.max(best(machine.stops, twoStates(worn), price).value, chord(heights, mixture(points, worn)));
}

/** The price at which a new unit breaks even with the oracle's help, by bisection. */
function lowerBound(machine, points, upper) {
  let [low, high] = [0, upper];
  while (high - low > 1e-8 * upper) {
    const price = (low + high) / 2;
    const value = ceilingAt(
      machine,
      points,
      oracleHeights(machine, points, price),
      machine.initial[1],
      price,
    );
    if (value > machine.target) high = price;
    else low = price;
  }
  return low;
}

/** A plan for each point, improved from `plans` until none gains at this price. */
function improvedPlans(machine, points, plans, price) {
  const beliefs = points.map(twoStates);
  const stops = beliefs.flatMap((belief) =>
    machine.successors(belief).map((after) => best(machine.stops, after, price).plan),
  );
  for (let gained = true; gained;) {
    gained = false;
    const choices = [...stops, ...plans];
    plans = beliefs.map((belief) => {
      const old = best(plans, belief, price);
      const { time, cost } = machine.backup(belief, choices, price);
      if (worth({ time, cost }, belief, price) <= old.value + SETTLED * machine.target) return old.plan;
      gained = true;
      return { time, cost };
    });
  }
  return plans;
}

/** Dinkelbach's iteration: the best cost rate so far is the next price. */
function upperBound(machine, points, { plans, upper }) {
  for (;;) {
    plans = improvedPlans(machine, points, plans, upper);
    const better = Math.min(...[...machine.stops, ...plans].map((plan) => machine.costRate(plan)));
    if (!(better < upper * (1 - SETTLED))) return { plans, upper };
    upper = better;
  }
}

/** Both bounds for a set of points, and the floor and ceiling along WORN at the price of the picture. */
function stageFor(machine, points, before, price) {
  const { plans, upper } = upperBound(machine, points, before);
  const heights = oracleHeights(machine, points, price);
  const choices = [...machine.stops, ...plans];
  const floor = WORN.map((worn) => best(choices, twoStates(worn), price).value);
  const ceiling = WORN.map((worn) => ceilingAt(machine, points, heights, worn, price));
  return { points, heights, plans, upper, lower: lowerBound(machine, points, upper), floor, ceiling };
}

function start(panel, data) {
  const { words, price } = data;
  const machine = new Machine(data);
  const stages = [
    stageFor(machine, [0, 1], { plans: [machine.oneInterval], upper: data.runToFailure }, price),
  ];
  const stage = () => stages.at(-1);
  const indexOf = (worn) => Math.round(worn * (WORN.length - 1));
  let probe = FIRST_PROBE;
  const canAdd = (index) => stage().points.length < MOST_POINTS && !stage().points.includes(WORN[index]);

  function add(index) {
    probe = index;
    const points = [...stage().points, WORN[index]].sort((a, b) => a - b);
    if (canAdd(index)) stages.push(stageFor(machine, points, stage(), price));
    draw();
  }

  function widestGap() {
    const gaps = WORN.map((_, k) => (canAdd(k) ? stage().ceiling[k] - stage().floor[k] : -Infinity));
    return gaps.indexOf(Math.max(...gaps));
  }

  function moveProbe(worn) {
    probe = indexOf(worn);
    draw();
  }

  function keepStages(count) {
    stages.length = count;
    draw();
  }

  const click = (event) => add(indexOf(chart.pointer(event)[0]));
  const chart = new Chart("The value lies between a floor of plans and a ceiling of chords", draw, {
    class: "probed",
    click,
  });
  const closeUp = new Chart("The height of the gap, on a scale of its own", draw, { class: "probed", click });
  const ladder = new Chart("The bounds on the cost rate as points were added", draw);
  const belief = slider(`P(${words.states[1]})`, { min: 0, max: 1, step: WORN[1] }, moveProbe);
  const addHere = button("Add here", () => add(probe));
  const addWidest = button("Add at widest gap", () => add(widestGap()), "primary");
  const undo = button("Undo", () => keepStages(stages.length - 1));
  const reset = button("Reset", () => {
    probe = FIRST_PROBE;
    keepStages(1);
  });
  const mixed = make("p.explanation");
  const verdict = make("p", { role: "status" });
  fill(
    panel,
    heading(
      panel,
      "Close the bounds",
      "Each dot is what running on is worth at a point, with the oracle's help. A chord joins two dots. The true value lies in the shaded gap. Click or tap to add a point.",
    ),
    chart.svg,
    legend([
      ["stroke.thick.ceiling", "ceiling: chords, which give the lower bound"],
      ["stroke.thick.go-on", "floor: plans, which give the upper bound"],
    ]),
    closeUp.svg,
    make("div.controls", {}, addWidest, undo, reset),
    make("div.controls", {}, belief.element, addHere),
    mixed,
    verdict,
    ladder.svg,
  );

  const along = (values) => values.map((value, k) => [WORN[k], value]);
  const probeLine = (on) =>
    on.line(
      "thin.dashed.muted",
      on.up.map((height) => [WORN[probe], height]),
    );

  function drawChart() {
    const { points, heights, plans, floor, ceiling } = stage();
    const top = Math.max(...stages[0].ceiling);
    const bottom = Math.min(0, ...heights) - 0.06 * top;
    const height = clamp(0.5 * chart.width, 250, 320);
    chart.frame({ height, across: [0, 1], up: [bottom, 1.05 * top], left: 52, top: 24 });
    const dots = points.map((point, k) => [point, heights[k]]);
    fill(
      chart.svg,
      [chart.axisAcross(`P(${words.states[1]})`), chart.axisUp("Value at the price λ*")],
      chart.clipped(
        chart.area("gap", [...along(ceiling), ...along(floor).reverse()]),
        plans.map((plan) => chart.line("thin.faint.go-on", planLine(plan, price))),
        chart.line("thin.dashed.ceiling", dots),
        [chart.line("thick.go-on", along(floor)), chart.line("thick.ceiling", along(ceiling))],
        probeLine(chart),
      ),
      dots.map((place) => chart.dot("ceiling", place, 5)),
      chart.dot("hollow.ink", [WORN[probe], chord(heights, mixture(points, WORN[probe]))], 6),
    );
  }

  /** After a few points the gap is thinner than the lines around it, so it gets a chart of its own. */
  function drawCloseUp() {
    const { floor, ceiling } = stage();
    const gaps = ceiling.map((height, k) => Math.max(height - floor[k], 0));
    const widest = Math.max(...gaps, 1e-4 * machine.target);
    closeUp.frame({ height: 110, across: [0, 1], up: [0, 1.05 * widest], left: 52, top: 24, bottom: 8 });
    fill(
      closeUp.svg,
      [closeUp.level("axis", 0), closeUp.axisUp("The gap, magnified", 3)],
      closeUp.area("gap.magnified", [[0, 0], ...along(gaps), [1, 0]]),
      closeUp.line("thin.muted", along(gaps)),
      probeLine(closeUp),
    );
  }

  function drawLadder() {
    const shown = stages.slice(-ROWS_SHOWN);
    const margin = Math.max(0.08 * (shown[0].upper - shown[0].lower), 1e-4 * price);
    const across = [shown[0].lower - margin, shown[0].upper + margin];
    ladder.frame({
      height: 18 * ROWS_SHOWN + 62,
      across,
      up: [ROWS_SHOWN - 0.4, -0.6],
      left: 66,
      right: 22,
      top: 20,
    });
    const rows = shown.map(({ points, lower, upper }, row) => [
      ladder.text(`${points.length} points`, [across[0], row], { dx: -6, anchor: "end" }),
      ladder.box("gap", [lower, upper], [row - 0.22, row + 0.22]),
      [ladder.dot("go-on", [upper, row]), ladder.dot("ceiling", [lower, row])],
    ]);
    fill(
      ladder.svg,
      ladder.axisAcross(`Cost per ${singular(words.time)}`),
      ladder.line(
        "thin.dashed.muted",
        ladder.up.map((row) => [price, row]),
      ),
      ladder.text("λ*", [price, ladder.up[1]], { dy: -10 }),
      rows,
    );
  }

  function describeChord() {
    const { points, heights, ceiling } = stage();
    const worn = WORN[probe];
    const mix = mixture(points, worn);
    const { left, share } = mix;
    const height = chord(heights, mix);
    const result = make("b.ceiling", {}, datum("chord", height));
    const term = (weight, k) => `${percent(weight)}\u00a0×\u00a0${fixed(heights[k], 2)}`;
    const story = points.includes(worn)
      ? [`${worn} is one of the points, so there the oracle gives nothing away. Running on is worth `, result]
      : [
          `At ${worn}, the oracle moves you to the point ${points[left]} or the point ${points[left + 1]}. `,
          `The chord is the average of their dots: ${term(1 - share, left)} + ${term(share, left + 1)} = `,
          result,
        ];
    const stopping =
      ceiling[probe] > height && ` Replacing earns ${amount(ceiling[probe])}, so that is the ceiling here.`;
    return [story, ".", stopping];
  }

  function draw() {
    const { points, lower, upper } = stage();
    drawChart();
    drawCloseUp();
    drawLadder();
    belief.show(WORN[probe], fixed(WORN[probe], 3));
    addHere.ariaDisabled = !canAdd(probe);
    addWidest.ariaDisabled = points.length === MOST_POINTS;
    undo.ariaDisabled = reset.ariaDisabled = stages.length === 1;
    fill(mixed, describeChord());
    fill(
      verdict,
      [
        `With ${points.length} points, no policy costs less than `,
        make("b.ceiling", {}, datum("lower", lower, fixed(lower, 4))),
      ],
      [", and the best plan found costs ", make("b.go-on", {}, datum("upper", upper, fixed(upper, 4))), ". "],
      upper - lower < 5e-5 ? "The bounds have met." : `They are ${amount(upper - lower)} apart.`,
    );
  }

  draw();
}
