// Run a gearbox yourself: decide from the samples, then see the truth and the policy on the same life.

/** The stretches of a life, each in one state. The last ends in failure. */
const spells = (life) =>
  life.states.map((state, k) => ({ state, from: life.jumps[k], to: life.jumps[k + 1] }));

/** How a life ends if the plan is to replace at an age, and what it has cost by then. */
function settle(life, plannedAge, costs) {
  const failed = life.jumps.at(-1) <= plannedAge;
  const age = failed ? life.jumps.at(-1) : plannedAge;
  const lived = spells(life).filter(({ from }) => from <= age);
  const running = sum(
    lived.map(({ state, from, to }) => costs.operating[state] * (Math.min(to, age) - from)),
  );
  const { state } = lived.at(-1);
  const cost = costs.installation + running + (failed ? costs.failure[state] : -costs.salvage[state]);
  return { age, failed, state, cost };
}

function policyAge(machine, life, { plans, price }) {
  const planned = (belief, k) => k * machine.interval + machine.decide(belief, plans, price).delay;
  return Math.min(...machine.track(life.readings).map(planned));
}

function start(panel, data) {
  const { words, costs, interval } = data;
  const machine = new Machine(data);
  const results = [];
  let played = 0; // lives before this one
  let samples = 0; // seen so far in this one
  const life = () => data.lives[played % data.lives.length];
  const ended = () => results[played];
  const stateKind = (state) => `state-${Math.round((2 * state) / Math.max(words.states.length - 1, 1))}`;

  function finish(plannedAge) {
    const policy = settle(life(), policyAge(machine, life(), data), costs);
    results.push({ you: settle(life(), plannedAge, costs), policy });
  }

  function goOn() {
    if (ended()) [played, samples] = [played + 1, 0];
    else if (samples < life().readings.length) samples += 1;
    else finish(Infinity);
    draw();
  }

  function replace() {
    finish(samples * interval);
    draw();
  }

  const chart = new Chart("The samples so far and, once the life has ended, its hidden states", draw);
  const [story, scores] = [make("p.status", { role: "status" }), make("div")];
  const [goOnButton, replaceButton] = [button("", goOn, "primary"), button("Replace now", replace)];
  const showBelief = make("input", { type: "checkbox", change: draw });
  const rules =
    `A new gearbox costs ${costs.installation}. When it is ${words.states.join(", ")}, running it costs ` +
    `${costs.operating.join(", ")} per ${singular(words.time)}, and a failure adds ${costs.failure.join(", ")}. ` +
    `You see only the samples. Keep the cost per ${singular(words.time)} low.`;
  fill(
    panel,
    heading(panel, "Run a gearbox yourself", rules),
    chart.svg,
    legend(words.states.map((name, state) => [`patch.${stateKind(state)}`, name])),
    make("div.controls", {}, goOnButton, replaceButton, make("label.check", {}, showBelief, "Show the odds")),
    story,
    scores,
  );

  // The chart's rows, from the bottom. The samples take a row for each reading, above the others.
  const ROW = { policy: 0.8, you: 2, truth: 3.4, odds: 5 };
  const sampleRow = (reading) => (showBelief.checked ? 6.6 : 5) + reading;
  const band = (row, half) => [row - half, row + half];
  const rowName = (name, row, kind) => chart.text(name, [0, row], { dx: -10, anchor: "end", kind });

  function drawSamples(horizon) {
    const shown = life().readings.slice(0, ended() ? undefined : samples);
    const places = shown.map((reading, k) => [(k + 1) * interval, sampleRow(reading)]);
    return [
      words.readings.map((name, reading) => [
        chart.line("grid", [
          [0, sampleRow(reading)],
          [horizon, sampleRow(reading)],
        ]),
        rowName(name, sampleRow(reading)),
      ]),
      !shown.length && chart.text("no samples yet", [horizon / 2, sampleRow(words.readings.length - 1.5)]),
      samples > 1 && chart.line("thin.muted", places.slice(0, samples)),
      places.map((place, k) => chart.dot(k < samples ? "ink" : "hollow.muted", place, k < samples ? 5 : 3.5)),
    ];
  }

  function drawOdds() {
    const bars = machine
      .track(life().readings)
      .slice(0, samples + 1)
      .map((belief, k) =>
        belief.map((share, state) => {
          const below = ROW.odds - 0.8 + 1.6 * sum(belief.slice(0, state));
          return chart.box(
            stateKind(state),
            [k * interval, (k + 0.45) * interval],
            [below, below + 1.6 * share],
          );
        }),
      );
    return [rowName("Odds", ROW.odds, "strong"), bars];
  }

  function drawTruth(horizon) {
    if (!ended()) {
      return [
        chart.box("veil", [0, horizon], band(ROW.truth, 0.45)),
        chart.text("hidden", [horizon / 2, ROW.truth]),
      ];
    }
    return [
      spells(life()).map(({ state, from, to }) =>
        chart.box(stateKind(state), [from, to], band(ROW.truth, 0.45)),
      ),
      chart.text("✕", [life().jumps.at(-1), ROW.truth], { dx: 8, kind: "strong" }),
    ];
  }

  function drawService(row, age, outcome) {
    const ending = outcome && (outcome.failed ? "failed" : "replaced");
    const fits = chart.x(age) + 70 < chart.width;
    return [
      chart.box("service", [0, age], band(row, 0.4)),
      ending &&
        chart.text(ending, [age, row], { dx: fits ? 6 : -6, anchor: fits ? "start" : "end", kind: ending }),
    ];
  }

  function drawChart() {
    // Until the end, the axis must not give away how long this gearbox will last.
    const horizon = Math.max(2 * data.meanLife, (samples + 1) * interval, ended() ? life().jumps.at(-1) : 0);
    const rows = sampleRow(words.readings.length) - 0.4;
    chart.frame({ height: 22 * rows + 46, across: [0, horizon], up: [0, rows], left: 68, right: 16, top: 4 });
    const { you, policy } = ended() ?? {};
    fill(
      chart.svg,
      chart.axisAcross(`Age of gearbox ${played + 1} (${words.time})`),
      drawSamples(horizon),
      showBelief.checked && drawOdds(),
      [rowName("Truth", ROW.truth, "strong"), drawTruth(horizon)],
      [rowName("You", ROW.you, "strong"), drawService(ROW.you, you?.age ?? samples * interval, you)],
      [rowName("Policy", ROW.policy, "strong"), policy && drawService(ROW.policy, policy.age, policy)],
    );
  }

  function narrate() {
    if (!ended() && !samples)
      return `Gearbox ${played + 1} is new. Its first sample is due in ${duration(interval, words.time)}.`;
    if (!ended()) {
      const odds = machine
        .track(life().readings)
        [samples].map((share, i) => `${words.states[i]} ${percent(share)}`);
      const reading = make("b", {}, words.readings[life().readings[samples - 1]]);
      const hint = showBelief.checked && `The odds are ${odds.join(", ")}. `;
      return [
        `At age ${Number((samples * interval).toFixed(2))} the sample is `,
        reading,
        ". ",
        hint,
        "Run on, or replace?",
      ];
    }
    const { you, policy } = ended();
    const at = (who) => ["at age ", datum(`${who}-age`, ended()[who].age, fixed(ended()[who].age, 1))];
    const state = words.states[you.state];
    return [
      you.failed
        ? [make("b.failed", {}, "It failed "), at("you"), `, while ${state}. `]
        : [
            "You replaced it ",
            at("you"),
            `, while ${state}. It would have failed at ${fixed(life().jumps.at(-1), 1)}. `,
          ],
      policy.failed ? "Under the optimal policy it fails " : "The optimal policy replaces it ",
      [at("policy"), you.failed && policy.failed ? " too." : "."],
    ];
  }

  function scoreRow(name, who) {
    const total = (part) => sum(results.map((result) => Number(result[who][part])));
    const cells = ["failed", "cost", "age"].map((part) =>
      datum(`${who}-total-${part}`, total(part), fixed(total(part), part === "failed" ? 0 : 1)),
    );
    const rate = results.length ? make("b", {}, datum(`${who}-rate`, total("cost") / total("age"))) : "–";
    return make(
      "tr",
      {},
      make("th", { scope: "row" }, name),
      [...cells, rate].map((cell) => make("td", {}, cell)),
    );
  }

  function draw() {
    drawChart();
    goOnButton.textContent = ended() ? "Next gearbox" : `Run ${duration(interval, words.time)}`;
    replaceButton.ariaDisabled = Boolean(ended()) || !samples;
    fill(story, narrate());
    const count = `${results.length} ${results.length === 1 ? "life" : "lives"}`;
    const header = [count, "Failures", "Cost", words.time, `Cost per ${singular(words.time)}`];
    const headerRow = make(
      "tr",
      {},
      header.map((text) => make("th", { scope: "col" }, text)),
    );
    fill(
      scores,
      make("table", {}, headerRow, scoreRow("You", "you"), scoreRow("Policy", "policy")),
      make(
        "p.hint",
        {},
        `Over a few lives, luck can beat any policy. In the long run this one costs ${fixed(data.price, 2)}.`,
      ),
    );
  }

  draw();
}
