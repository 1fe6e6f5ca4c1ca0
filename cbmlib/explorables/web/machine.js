// The mathematics of the book, for small models.
//
// A plan has an expected `time` and an expected `cost` from each state. It either replaces after a
// `delay`, or runs to the next inspection and then follows `next[reading]`. Beliefs may be unnormalised:
// their sum is then a probability, and every value scales with it.

const sum = (values) => values.reduce((total, value) => total + value, 0);
const dot = (a, b) => a.reduce((total, value, i) => total + value * b[i], 0);
const range = (count) => Array.from({ length: count }, (_, i) => i);
const rowTimes = (row, matrix) =>
  matrix[0].map((_, k) =>
    dot(
      row,
      matrix.map((line) => line[k]),
    ),
  );

function normalised(weights) {
  const total = sum(weights);
  return weights.map((weight) => weight / total);
}

/** What a plan earns from a belief, when a unit of time is worth `price`. */
const worth = (plan, belief, price) => price * dot(belief, plan.time) - dot(belief, plan.cost);

/** The plan that earns most from a belief, and its value. A tie goes to the earlier one. */
function best(plans, belief, price) {
  let winner = { plan: null, value: -Infinity };
  for (const plan of plans) {
    const value = worth(plan, belief, price);
    if (value > winner.value) winner = { plan, value };
  }
  return winner;
}

class Machine {
  constructor({ initial, likelihoods, interval, target, steps, step, mayDelay = true }) {
    Object.assign(this, { initial, likelihoods, interval, target });
    const zeros = initial.map(() => 0);
    this.moves = [zeros.map((_, i) => zeros.map((_, k) => Number(i === k)))]; // exp(Qt) at each delay
    const stops = [{ delay: 0, time: zeros, cost: zeros }];
    for (let k = 1; k <= steps; k++) {
      const move = this.moves.at(-1);
      const grown = (part) => stops.at(-1)[part].map((soFar, i) => soFar + dot(move[i], step[part]));
      stops.push({ delay: (interval * k) / steps, time: grown("time"), cost: grown("cost") });
      this.moves.push(move.map((row) => rowTimes(row, step.move)));
    }
    this.move = this.moves.at(-1);
    this.oneInterval = stops.at(-1);
    this.stops = mayDelay ? stops : stops.slice(0, 1);
  }

  /** exp(Qt), where t is a share of the interval. */
  moveOver(share) {
    return this.moves[Math.round(share * (this.moves.length - 1))];
  }

  /** The chance of surviving a share of the interval. */
  survival(belief, share) {
    return dot(belief, this.moveOver(share).map(sum));
  }

  /** The belief of a unit that has survived a share of the interval: equation (20). */
  drift(belief, share) {
    return normalised(rowTimes(belief, this.moveOver(share)));
  }

  /** The unnormalised belief after each reading at the next inspection: equation (15). */
  successors(belief) {
    const alive = rowTimes(belief, this.move);
    return this.likelihoods.map((likelihood) => alive.map((weight, i) => weight * likelihood[i]));
  }

  /** The beliefs at installation and after each of the readings. */
  track(readings) {
    const beliefs = [this.initial];
    for (const reading of readings) beliefs.push(normalised(this.successors(beliefs.at(-1))[reading]));
    return beliefs;
  }

  /** The plan "run to the next inspection, then follow next[reading]". */
  continueWith(next) {
    const total = (part) => {
      const later = this.initial.map((_, i) =>
        sum(next.map((plan, j) => this.likelihoods[j][i] * plan[part][i])),
      );
      return this.oneInterval[part].map((now, i) => now + dot(this.move[i], later));
    };
    return { next, time: total("time"), cost: total("cost") };
  }

  /** The best plan from a belief that runs to the next inspection, and then picks from `choices`. */
  backup(belief, choices, price) {
    return this.continueWith(this.successors(belief).map((after) => best(choices, after, price).plan));
  }

  /** Both sides of the Bellman equation (24), and the decision of Theorem 3. */
  decide(belief, plans, price) {
    const { plan, value: stop } = best(this.stops, belief, price);
    const goOn = worth(this.backup(belief, [...this.stops, ...plans], price), belief, price);
    if (Math.max(stop, goOn) <= 0) return { stop, goOn, delay: 0 };
    return { stop, goOn, delay: stop > goOn + 1e-9 * this.target ? plan.delay : Infinity };
  }

  /** Ratio (7) for a plan that every new unit follows. */
  costRate(plan) {
    return (this.target + dot(this.initial, plan.cost)) / dot(this.initial, plan.time);
  }
}
