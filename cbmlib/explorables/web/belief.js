// The filter and the policy: choose readings, or drag the belief, in the triangle of three states.

const KEY_STEP = 0.01;
const KEY_DIRECTIONS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const READINGS_LISTED = 6;
const TRAVEL_MILLISECONDS = 900;
const DRIFT_SHARE = 0.6; // of the travel; the jump takes the rest
const LABEL_GAPS = [5, 18, 34]; // pixels from a dot to its label
const HALO = 9;

/** The belief at the point of the triangle that is nearest to (P(1), P(2)). */
function beliefAt([across, up]) {
  const beyond = Math.max(across + up - 1, 0) / 2;
  const first = clamp(across - beyond, 0, 1);
  const second = clamp(up - beyond, 0, 1 - first);
  return [first, second, Math.max(1 - first - second, 0)];
}

/** Points along the straight line between two places. */
const between = (from, to, count) =>
  range(count + 1).map((k) => from.map((value, i) => value + ((to[i] - value) * k) / count));

/** Writes each label beside its dot, where it covers no other label and as few of the `marks` as it can. */
function placeLabels(chart, labels, marks, taken) {
  const pixels = marks.map(([across, up]) => ({
    x: chart.x(across),
    y: chart.y(up),
    halfWidth: 2,
    halfHeight: 2,
  }));
  const overlap = (a, b) =>
    Math.abs(a.x - b.x) < a.halfWidth + b.halfWidth && Math.abs(a.y - b.y) < a.halfHeight + b.halfHeight;
  const boxes = [...taken];
  return labels.map(({ words, place }) => {
    const dot = { x: chart.x(place[0]), y: chart.y(place[1]) };
    const size = labelSize(words);
    const candidates = LABEL_GAPS.flatMap((gap) =>
      range(12).map((hour) => {
        const right = Math.cos((hour * Math.PI) / 6);
        const down = Math.sin((hour * Math.PI) / 6);
        const x = dot.x + right * (gap + size.halfWidth);
        const y = dot.y + down * (gap + size.halfHeight);
        return { x, y, ...size, gap, leader: `M${dot.x},${dot.y}l${right * gap},${down * gap}` };
      }),
    );
    const clutter = (box) => {
      const inFrame =
        box.x - box.halfWidth > chart.left &&
        box.x + box.halfWidth < chart.width &&
        box.y + box.halfHeight < chart.bottom;
      const clear = inFrame && box.y > chart.top && !boxes.some((other) => overlap(box, other));
      return (clear ? 0 : 1000) + pixels.filter((pixel) => overlap(box, pixel)).length + box.gap / 2;
    };
    const scores = candidates.map(clutter);
    const box = candidates[scores.indexOf(Math.min(...scores))];
    boxes.push(box);
    return [
      box.gap > LABEL_GAPS[0] && make("path.line.axis", { d: box.leader }),
      chart.text(words, place, { dx: box.x - dot.x, dy: box.y - dot.y }),
    ];
  });
}

const labelSize = (words) => ({ halfWidth: 4.3 * words.length + 2, halfHeight: 9 });

function start(panel, data) {
  const { words, plans, price } = data;
  const machine = new Machine(data);
  let trail = [{ belief: machine.initial }]; // each later entry has the reading that led to it
  let travelled = 1; // the share of the latest step that has been drawn
  let animation;
  const current = () => trail.at(-1).belief;

  function show(newTrail) {
    cancelAnimationFrame(animation);
    trail = newTrail;
    travelled = 1;
    draw();
  }

  function observe(reading) {
    show([...trail, { belief: normalised(machine.successors(current())[reading]), reading }]);
    if (matchMedia("(prefers-reduced-motion: reduce)").matches) return;
    const began = performance.now();
    (function advance() {
      travelled = Math.min((performance.now() - began) / TRAVEL_MILLISECONDS, 1);
      drawTriangle();
      if (travelled < 1) animation = requestAnimationFrame(advance);
    })();
  }

  function nudge(event) {
    if (!KEY_DIRECTIONS[event.key]) return;
    event.preventDefault();
    show([{ belief: beliefAt(KEY_DIRECTIONS[event.key].map((sign, i) => current()[i] + sign * KEY_STEP)) }]);
  }

  const controls = { class: "draggable", role: "application", tabindex: 0, keydown: nudge };
  const chart = new Chart("The triangle of beliefs. The arrow keys move the belief.", drawTriangle, controls);
  chart.onDrag((place) => show([{ belief: beliefAt(place) }]));
  const readingButtons = words.readings.map((name, reading) =>
    button(name, () => observe(reading), "primary"),
  );
  const undo = button("Undo", () => show(trail.slice(0, -1)));
  const [summary, outlook] = [make("div", { role: "status" }), make("p.hint")];
  const regionNames = [
    ["patch.go-on", "continue"],
    ["patch.later", "replace after a delay"],
    ["patch.now", "replace now"],
  ];
  fill(
    panel,
    heading(
      panel,
      plans ? "Ask the policy" : "Follow the belief",
      "Choose the next reading, or drag the dot. The arrow keys move it too.",
    ),
    make(
      "div.columns",
      {},
      make(
        "div",
        {},
        chart.svg,
        legend([["stroke.ink", "drift"], ["stroke.dashed.ink", "jump"], ...(plans ? regionNames : [])]),
      ),
      make(
        "div",
        {},
        make("p.label", {}, `The next sample, in ${duration(data.interval, words.time)}`),
        make("div.controls.even", {}, readingButtons),
        outlook,
        summary,
        make(
          "div.controls",
          {},
          undo,
          button("New gearbox", () => show([{ belief: machine.initial }])),
        ),
      ),
    ),
  );

  /** One step of the filter, drawn up to a share of the way. `head` is where the drawing ends. */
  function step(from, to, share) {
    const drift = range(17).map((k) => machine.drift(from, (k / 16) * Math.min(share / DRIFT_SHARE, 1)));
    const jumped = Math.max(share - DRIFT_SHARE, 0) / (1 - DRIFT_SHARE);
    const head = drift.at(-1).map((value, i) => value + jumped * (to[i] - value));
    return { head, marks: [chart.line("ink", drift), chart.line("thin.dashed.ink", [drift.at(-1), head])] };
  }

  function drawNextSteps() {
    const drift = range(17).map((k) => machine.drift(current(), k / 16));
    const prior = drift.at(-1);
    const options = machine
      .successors(current())
      .flatMap((after, reading) =>
        sum(after) ? [{ words: words.readings[reading], place: normalised(after) }] : [],
      );
    const lines = [
      ...drift,
      ...between([1, 0], [0, 1], 80),
      ...options.flatMap(({ place }) => between(prior, place, 12)),
    ];
    const around = ([across, up], size) => ({ x: chart.x(across), y: chart.y(up), ...size });
    const cornerName = labelSize(words.states[1]);
    const taken = [
      around(current(), { halfWidth: HALO, halfHeight: HALO }),
      around([0, 1], { ...cornerName, halfWidth: 14 + 2 * cornerName.halfWidth }),
      ...options.map(({ place }) => around(place, { halfWidth: 3, halfHeight: 3 })),
    ];
    return [
      chart.line("thin.muted", drift),
      options.map(({ place }) => [
        chart.line("thin.dashed.muted", [prior, place]),
        chart.dot("hollow.muted", place, 3.5),
      ]),
      placeLabels(chart, options, lines, taken),
    ];
  }

  function drawTriangle() {
    chart.frame({ height: chart.width + 18, across: [0, 1], up: [0, 1], left: 34, right: 16, top: 26 });
    const corners = [
      [1, 0],
      [0, 1],
      [0, 0],
    ];
    const steps = trail
      .slice(1)
      .map(({ belief }, k) => step(trail[k].belief, belief, k === trail.length - 2 ? travelled : 1));
    const head = steps.at(-1)?.head ?? current();
    const fading = (k) => ({ opacity: Math.max(0.55 ** (steps.length - 1 - k), 0.12) });
    fill(
      chart.svg,
      plans
        ? [
            make("g.regions", {}, chart.area("now", corners), chart.area("go-on", ...data.regions.goOn)),
            chart.area("later", ...data.regions.later),
          ]
        : chart.area("veil", corners),
      [
        chart.line("axis", corners.slice(0, 2)),
        chart.axisAcross(`P(${words.states[0]})`),
        chart.axisUp(`P(${words.states[1]})`),
      ],
      chart.text(words.states[0], corners[0], { dx: 14, dy: 32, anchor: "end", kind: "corner" }),
      chart.text(words.states[1], corners[1], { dx: 14, dy: 0, anchor: "start", kind: "corner" }),
      chart.text(words.states[2], corners[2], { dx: -28, dy: 32, anchor: "start", kind: "corner" }),
      trail.length > 1 && chart.text("Readings", [1, 1], { anchor: "end", kind: "strong" }),
      trail
        .slice(1)
        .slice(-READINGS_LISTED)
        .map(({ reading }, row) =>
          chart.text(words.readings[reading], [1, 1], { anchor: "end", dy: 17 * (row + 1) }),
        ),
      steps.map(({ marks }, k) => make("g", fading(k), marks, chart.dot("ink", trail[k].belief, 2.5))),
      travelled === 1 && drawNextSteps(),
      [chart.dot("halo", head, HALO), chart.dot("ink", head, 5.5)],
    );
  }

  /** A row with a bar from `from` to `to`, both as shares of its track. */
  function bar(name, kind, from, to, value) {
    const style = `left: ${100 * Math.min(from, to)}%; width: ${100 * Math.abs(to - from)}%`;
    const zero = from > 0 && make("i.zero", { style: `left: ${100 * from}%` });
    return [make("span", {}, name), make("span.track", {}, make(`i.${kind}`, { style }), zero), value];
  }

  // V̄² is convex, so it is largest at a corner; and it is never below the reward of one interval.
  const cornerBeliefs = range(3).map((i) => range(3).map((k) => Number(i === k)));
  const extremes =
    plans &&
    cornerBeliefs.flatMap((corner) => {
      const { stop, goOn } = machine.decide(corner, plans, price);
      return [stop, goOn, worth(machine.oneInterval, corner, price)];
    });

  function describeDecision() {
    const { stop, goOn, delay } = machine.decide(current(), plans, price);
    const [low, high] = [Math.min(0, ...extremes), Math.max(...extremes)];
    const along = (value) => (value - low) / (high - low);
    const symbol = (number) => [make("var", {}, "V"), make("sup", {}, number)];
    const [kind, verdict] =
      delay === Infinity
        ? ["go-on", "Continue"]
        : delay > 0
          ? ["later", `Replace after ${duration(Math.max(delay, 0.01), words.time)}`]
          : ["now", "Replace now"];
    return [
      make("p.label", {}, "What each choice is worth"),
      make(
        "div.bars.amounts",
        {},
        bar([symbol("1"), " stop"], "now", along(0), along(stop), datum("stop", stop, amount(stop))),
        bar([symbol("2"), " go on"], "go-on", along(0), along(goOn), datum("go-on", goOn, amount(goOn))),
      ),
      make(`p.verdict.${kind}`, {}, datum("delay", delay, verdict)),
    ];
  }

  function draw() {
    drawTriangle();
    const chances = machine.successors(current()).map(sum);
    readingButtons.forEach((element, reading) => {
      const chance = datum(`chance-${reading}`, chances[reading], percent(chances[reading]));
      fill(element, words.readings[reading], " ", make("small", {}, chance));
      element.ariaDisabled = !chances[reading];
    });
    undo.ariaDisabled = trail.length === 1;
    fill(outlook, `Or it fails first: ${percent(1 - sum(chances))}.`);
    const shares = current().map((share, i) =>
      bar(words.states[i], `state-${i}`, 0, share, datum(`belief-${i}`, share, percent(share))),
    );
    fill(
      summary,
      make("p.label", {}, "The belief"),
      make("div.bars", {}, shares),
      plans && describeDecision(),
    );
  }

  draw();
}
