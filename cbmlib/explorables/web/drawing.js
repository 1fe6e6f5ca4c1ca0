// A small toolkit for the figures. Text only ever goes in as text nodes, so labels cannot become markup.

const SVG_TAGS = new Set(["svg", "g", "path", "line", "rect", "circle", "text"]);

/** An element. Attributes that are functions become listeners; false or missing children are skipped. */
function make(name, attributes = {}, ...children) {
  const [tag, ...classes] = name.split(".");
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  element.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(key, value);
    else element.setAttribute(key, value);
  }
  return fill(element, ...children);
}

function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child !== false && child != null));
  return element;
}

/** Puts an empty panel in place of the still picture. */
function mount(host, style) {
  const panel = make("div.panel", { role: "group" });
  fill(host.attachShadow({ mode: "open" }), make("style", {}, style), panel);
  // The book turns pages on arrow keys, and Jupyter moves between cells.
  panel.addEventListener("keydown", (event) => {
    if (/^(Arrow|Home|End|Enter| )/.test(event.key) && !event.shiftKey) event.stopPropagation();
  });
  return panel;
}

function heading(panel, title, instructions) {
  panel.setAttribute("aria-label", title);
  return [make("p.title", {}, title), make("p.hint", {}, instructions)];
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const percent = (share) => `${Math.round(100 * share)}%`;
const fixed = (value, digits) => Number(value.toFixed(digits)).toFixed(digits).replace("-", "−");

/** Two decimals, or up to five where it takes more to show that a value is not zero. */
function amount(value) {
  const size = Math.abs(value);
  if (size === 0 || size >= 0.1) return fixed(value, 2);
  if (size < 1e-5) return value > 0 ? "just over 0" : "just under 0";
  return fixed(value, Math.min(Math.ceil(-Math.log10(size)) + 1, 5));
}

const singular = (unit) => unit.replace(/s$/, "");
const duration = (time, unit) => `${Number(time.toFixed(2))} ${time === 1 ? singular(unit) : unit}`;

/** A number that is rounded for the eye, and named and whole for programs. */
const datum = (name, value, text = fixed(value, 2)) => make("data", { "data-name": name, value }, text);

/** A button stays focusable while it is off, so that the keyboard does not lose its place. */
function button(label, action, kind = "plain") {
  const click = () => element.ariaDisabled !== "true" && action();
  const element = make(`button.${kind}`, { type: "button", click }, label);
  return element;
}

function slider(label, attributes, action) {
  const input = make("input", { type: "range", ...attributes, input: () => action(input.valueAsNumber) });
  const shown = make("span.reading", { "aria-hidden": true });
  return {
    element: make("label.slider", {}, make("span", {}, label), input, shown),
    show(value, text, limits = {}) {
      Object.assign(input, limits);
      input.value = value;
      shown.textContent = text;
    },
  };
}

/** Entries are [classes of the swatch, text]. */
const legend = (entries) =>
  make(
    "p.legend",
    {},
    entries.map(([kind, text]) => make("span", {}, make(`i.${kind}`), text)),
  );

/** About `count` round numbers from `low` to `high`. */
function ticks(low, high, count) {
  const rough = (high - low) / count;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough * 0.999);
  const first = Math.ceil(low / step);
  return range(Math.floor(high / step + 1e-9) - first + 1).map((k) =>
    Number(((first + k) * step).toPrecision(10)),
  );
}

/** An SVG in the coordinates of the data. It is drawn at its real width, so text keeps its size on phones. */
class Chart {
  constructor(label, redraw, attributes = {}) {
    this.svg = make("svg", { role: "img", "aria-label": label, ...attributes });
    this.width = 600;
    new ResizeObserver(() => {
      const width = this.svg.clientWidth;
      if (!width || width === this.width) return;
      this.width = width;
      requestAnimationFrame(redraw);
    }).observe(this.svg);
  }

  /** Sets the height, the ranges of the data, and the margins in pixels. */
  frame({ height, across, up, left = 40, right = 12, top = 12, bottom = 42 }) {
    Object.assign(this, {
      height,
      across,
      up,
      left,
      top,
      right: this.width - right,
      bottom: height - bottom,
    });
    this.svg.style.height = `${height}px`;
  }

  x(value) {
    return (
      this.left + ((value - this.across[0]) / (this.across[1] - this.across[0])) * (this.right - this.left)
    );
  }

  y(value) {
    return this.bottom - ((value - this.up[0]) / (this.up[1] - this.up[0])) * (this.bottom - this.top);
  }

  /** Where a pointer is, in the coordinates of the data. */
  pointer(event) {
    const box = this.svg.getBoundingClientRect();
    const across = (event.clientX - box.left - this.left) / (this.right - this.left);
    const up = (this.bottom - event.clientY + box.top) / (this.bottom - this.top);
    const within = ([low, high], share) => low + (high - low) * clamp(share, 0, 1);
    return [within(this.across, across), within(this.up, up)];
  }

  onDrag(action) {
    this.svg.addEventListener("pointerdown", (event) => {
      this.svg.setPointerCapture(event.pointerId);
      action(this.pointer(event));
    });
    this.svg.addEventListener("pointermove", (event) => {
      if (this.svg.hasPointerCapture(event.pointerId)) action(this.pointer(event));
    });
  }

  outline(points) {
    return `M${points.map(([x, y]) => `${this.x(x).toFixed(1)},${this.y(y).toFixed(1)}`).join("L")}`;
  }

  line(kind, points) {
    return make(`path.line.${kind}`, { d: this.outline(points) });
  }

  /** A line right across the chart. */
  level(kind, height) {
    return this.line(
      kind,
      this.across.map((edge) => [edge, height]),
    );
  }

  area(kind, ...rings) {
    return make(`path.area.${kind}`, { d: rings.map((ring) => `${this.outline(ring)}Z`).join("") });
  }

  box(kind, [left, right], [bottom, top]) {
    return this.area(kind, [
      [left, bottom],
      [right, bottom],
      [right, top],
      [left, top],
    ]);
  }

  dot(kind, [x, y], r = 4.5) {
    return make(`circle.${kind}`, { cx: this.x(x), cy: this.y(y), r });
  }

  text(words, [x, y], { dx = 0, dy = 0, anchor = "middle", kind = "note" } = {}) {
    return make(`text.${kind}`, { x: this.x(x) + dx, y: this.y(y) + dy, "text-anchor": anchor }, words);
  }

  /** Cuts off whatever leaves the frame. */
  clipped(...children) {
    const box = { x: this.left, y: this.top, width: this.right - this.left, height: this.bottom - this.top };
    return make("svg", { ...box, viewBox: Object.values(box).join(" ") }, children);
  }

  /** `marks` are pairs of a place and its text. By default they are round numbers. */
  axisAcross(title, marks) {
    const [low, high] = this.across;
    const floor = this.up[0];
    marks ??= ticks(low, high, Math.max(5, this.width / 70)).map((tick) => [tick, String(tick)]);
    return [
      this.level("axis", floor),
      marks.map(([tick, text]) => [
        make("path.line.axis", { d: `M${this.x(tick)},${this.bottom}v4` }),
        this.text(text, [tick, floor], { dy: 14 }),
      ]),
      this.text(title, [(low + high) / 2, floor], { dy: 32 }),
    ];
  }

  axisUp(title, count = 6) {
    const [low, high] = this.up;
    const edge = this.across[0];
    return [
      this.line("axis", [
        [edge, low],
        [edge, high],
      ]),
      ticks(low, high, count).map((tick) => [
        make("path.line.axis", { d: `M${this.left},${this.y(tick)}h-4` }),
        this.text(String(tick).replace("-", "−"), [edge, tick], { dx: -8, anchor: "end" }),
      ]),
      make("text.note", { x: 4, y: 8 }, title),
    ];
  }
}

// With two states, a belief is one number: the probability of the second.
const twoStates = (worn) => [1 - worn, worn];
const WORN = range(201).map((k) => k / 200);
const planLine = (plan, price) => [0, 1].map((worn) => [worn, worth(plan, twoStates(worn), price)]);
