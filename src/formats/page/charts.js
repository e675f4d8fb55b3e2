// The charts, and the band of states above them. All share one span of time.

// After Okabe and Ito, for readers who are colour-blind. Lines beyond these are dotted.
const COLOURS = ["#56b4e9", "#e69f00", "#f2f2f2", "#009e73", "#cc79a7", "#f0e442", "#d55e00"];
// From the best to the worst, which is drawn last.
const STATES = ["tracking", "initializing", "degraded", "lost"];
// In pixels.
const MARGIN = { left: 63, right: 12, top: 10, bottom: 42 };
const CHART_HEIGHT = 176;
const LANE_HEIGHT = 27;
// However short a state was, it is drawn this wide.
const LEAST_STRETCH = 2;

const conditionOf = ({ state, reason }) => (reason ? `${state}: ${reason.replace("_", " ")}` : state);
const severity = stretch => STATES.indexOf(stretch.state);
const colourOf = index => COLOURS[index % COLOURS.length];
const pathOf = pixels => `M${pixels.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L")}`;

// A figure with a time axis, and a hair for the cursor. It outlives the data, so that a finger stays on it.
class Panel {
  constructor(parent, title) {
    this.figure = add(parent, "figure");
    add(this.figure, "figcaption", title);
    this.plot = add(this.figure, "div", "", { class: "plot" });
    this.svg = addSvg(this.plot, "svg", { role: "img", "aria-label": `${title}, over time` });
    this.hair = add(this.plot, "div", "", { class: "hair", hidden: "" });
  }

  // Widths are measured before any panel is drawn, so that the browser lays the page out once.
  measure() {
    this.width = this.plot.clientWidth;
    this.pixels = Math.max(1, this.width - MARGIN.left - MARGIN.right);
  }

  drawTimeAxis(data, span, height) {
    const axis = timeAxis(data, span, this.pixels);
    this.x = time => MARGIN.left + this.pixels * axis.share(time);
    this.foot = height - MARGIN.bottom;
    this.svg.replaceChildren();
    this.svg.setAttribute("height", height);
    const group = addSvg(this.svg, "g", { class: "time-axis", "text-anchor": "middle" });
    for (const [time, text] of axis.ticks) {
      const x = this.x(time);
      addSvg(group, "line", { class: "grid", x1: x, x2: x, y1: MARGIN.top, y2: this.foot + 10 });
      const isWhole = x + 3.5 * text.length <= this.width;
      if (isWhole) addSvg(group, "text", { class: "tick", x, y: this.foot + 22 }, text);
    }
    addSvg(group, "text", { class: "label", x: MARGIN.left + this.pixels / 2, y: height - 6 }, axis.label);
  }

  drawStretches(stretches, state, top, height) {
    const boxes = stretches.map(({ from, to }) => {
      const width = Math.max(LEAST_STRETCH, this.x(to) - this.x(from));
      const left = this.x((from + to) / 2) - width / 2;
      return pathOf([[left, top], [left + width, top], [left + width, top + height], [left, top + height]]);
    });
    if (boxes.length) addSvg(this.svg, "path", { class: `stretches ${state}`, d: boxes.join("") });
  }

  moveHair(time) {
    this.hair.hidden = time === null;
    if (time !== null) this.hair.style.left = `${this.x(time)}px`;
  }
}

// One lane for each state and reason that there was.
class BandPanel extends Panel {
  constructor(parent) {
    super(parent, "State and reason");
    this.figure.className = "band";
  }

  draw(data, span) {
    const byName = (a, b) => conditionOf(a).localeCompare(conditionOf(b));
    const sorted = [...data.states].sort((a, b) => severity(a) - severity(b) || byName(a, b));
    const lanes = [...new Set(sorted.map(conditionOf))];
    this.drawTimeAxis(data, span, MARGIN.top + lanes.length * LANE_HEIGHT + MARGIN.bottom - 6);
    lanes.forEach((name, index) => {
      const stretches = sorted.filter(stretch => conditionOf(stretch) === name);
      const top = MARGIN.top + index * LANE_HEIGHT;
      addSvg(this.svg, "text", { class: "lane", x: MARGIN.left, y: top + 8 }, name);
      addSvg(this.svg, "rect", { class: "track", x: MARGIN.left, y: top + 12, width: this.pixels, height: 10 });
      this.drawStretches(stretches, stretches[0].state, top + 12, 10);
    });
  }
}

class ChartPanel extends Panel {
  constructor(parent, title) {
    super(parent, title);
    this.legend = add(this.figure, "div", "", { class: "legend" });
  }

  draw(data, span, chart) {
    this.chart = chart;
    this.drawTimeAxis(data, span, CHART_HEIGHT);
    this.drawValueAxis();
    for (const state of STATES) {
      this.drawStretches(data.states.filter(stretch => stretch.state === state), state, this.foot + 4, 4);
    }
    chart.lines.forEach((line, index) => this.drawSigma(line, colourOf(index)));
    this.legend.replaceChildren();
    this.values = chart.lines.map((line, index) => {
      const style = line.trace === "limit" ? "dashed" : index < COLOURS.length ? "solid" : "dotted";
      this.drawLine(line, colourOf(index), style);
      const entry = add(this.legend, "div");
      Object.assign(add(entry, "i").style, { color: colourOf(index), borderTopStyle: style });
      add(entry, "span", `${line.name} `);
      return add(entry, "data");
    });
  }

  drawValueAxis() {
    const { quantity, unit, scale } = this.chart;
    const axis = valueAxis(this.chart);
    this.y = value => this.foot - (this.foot - MARGIN.top) * axis.share(value);
    const group = addSvg(this.svg, "g", { class: "value-axis" });
    for (const [value, text] of axis.ticks) {
      const y = this.y(value);
      addSvg(group, "line", { class: "grid", x1: MARGIN.left - 3, x2: MARGIN.left + this.pixels, y1: y, y2: y });
      addSvg(group, "text", { class: "tick", x: MARGIN.left - 6, y: y + 4, "text-anchor": "end" }, text);
    }
    const transform = `translate(13 ${(MARGIN.top + this.foot) / 2}) rotate(-90)`;
    const label = `${quantity} (${unit})${scale === "log" ? ", log" : ""}`;
    addSvg(group, "text", { class: "label", transform, "text-anchor": "middle" }, label);
  }

  drawSigma(line, colour) {
    const edge = (run, sign) => run.map(([time, value, sigma = 0]) => [this.x(time), this.y(value + sign * sigma)]);
    const outline = run => pathOf([...edge(run, 1), ...edge(run, -1).reverse()]);
    const areas = line.runs.filter(run => run[0].length > 2).map(outline);
    if (areas.length) addSvg(this.svg, "path", { class: "sigma", fill: colour, d: areas.join("") });
  }

  drawLine(line, colour, style) {
    // The step of no length makes a dot of a lone sample.
    const runs = line.runs.map(run => `${pathOf(run.map(([time, value]) => [this.x(time), this.y(value)]))}h0`);
    const dashes = { solid: "none", dashed: "5 5", dotted: "1 3" }[style];
    addSvg(this.svg, "path", { class: "line", stroke: colour, "stroke-dasharray": dashes, d: runs.join("") });
  }

  // `pointOf` picks the point of a line that the legend shows.
  read(pointOf) {
    this.chart.lines.forEach((line, index) => {
      const point = pointOf(line);
      this.values[index].textContent = point ? reading(point[1], point[2], this.chart.unit) : "no value";
    });
  }
}

class Charts {
  panels = [];

  constructor(parent) {
    this.parent = parent;
  }

  get all() {
    return [this.band, ...this.panels];
  }

  show(data, span) {
    const layout = JSON.stringify(data.charts.map(({ section, title }) => [section, title]));
    if (layout !== this.layout) this.build(data.charts);
    this.layout = layout;
    this.all.forEach(panel => panel.measure());
    this.band.draw(data, span);
    this.panels.forEach((panel, index) => panel.draw(data, span, data.charts[index]));
  }

  build(charts) {
    this.parent.replaceChildren();
    this.band = new BandPanel(this.parent);
    this.panels = charts.map(({ section, title }, index) => {
      if (section && section !== charts[index - 1]?.section) add(this.parent, "h2", section);
      return new ChartPanel(this.parent, title);
    });
  }
}

