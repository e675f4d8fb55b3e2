// One cursor for all charts and the map. Until it is placed, the read-out is that of the end.

const MEANINGS = {
  initializing: "There is no pose yet.",
  tracking: "The error bound keeps the promise.",
  lost: "Do not steer by this pose.",
  sensor_unused: "A sensor is silent or set aside.",
  unconstrained: "The scene leaves a direction open.",
  misfit: "Sweeps do not fit the map.",
  extrapolated: "The last measurement is too old.",
  correcting: "A correction is being blended in.",
};
// The cursor snaps to the worst state within this many pixels, so that whatever can be seen can be pointed at.
const SNAP = { mouse: 1.5, touch: 4 };
// A line that ends this near the end of the run gives the last value.
const END_REACH_S = 2.5;
// An arrow key crosses the run in this many steps, or with shift in a tenth as many.
const KEY_STEPS = 200;

// The worst point within reach, or else the nearest one. In a gap there is none.
function pointAt(line, time, reach) {
  const slack = Math.max(reach, line.cell_s);
  const points = line.runs.filter(run => run[0][0] - slack <= time && time <= run.at(-1)[0] + slack).flat();
  const distance = ([at]) => Math.abs(at - time);
  const near = line.trace === "peak" ? points.filter(point => distance(point) <= reach) : [];
  return least(near, ([, value]) => -value) ?? least(points, distance);
}

function lastPoint(line, end) {
  const point = line.runs.at(-1).at(-1);
  return end - point[0] <= END_REACH_S + line.cell_s ? point : undefined;
}

function stretchAt(states, time, reach) {
  const near = states.filter(({ from, to }) => from - reach <= time && time <= to + reach);
  const isUnder = ({ from, to }) => from <= time && time <= to;
  return least(near, stretch => -2 * severity(stretch) - Number(isUnder(stretch)));
}

class Cursor {
  time = null;
  reach = 0;

  constructor(bar, charts, map) {
    Object.assign(this, { bar, charts, map });
    const area = charts.parent;
    area.onpointermove = area.onpointerdown = event => this.point(event);
    area.onclick = () => bar.focus({ preventScroll: true });
    // A cursor that was put down by a click or a finger stays.
    area.onpointerleave = ({ pointerType }) => {
      if (pointerType === "mouse" && document.activeElement !== bar) this.move(null);
    };
    bar.onkeydown = event => this.press(event);
    bar.onblur = () => this.move(null);
    // A touch on a chart must not take the focus away first.
    area.onmousedown = event => event.target.matches(".plot") && event.preventDefault();
  }

  show(data, span) {
    Object.assign(this, { data, span });
    this.move(this.time === null || this.time < span.from ? null : this.time, this.reach);
  }

  point({ target, clientX, pointerType }) {
    const panel = this.charts.all.find(({ plot }) => plot === target);
    if (!panel) return;
    const secondsAPixel = (this.span.to - this.span.from) / panel.pixels;
    const pixels = clientX - target.getBoundingClientRect().left - MARGIN.left;
    const time = this.span.from + pixels * secondsAPixel;
    this.move(this.snapped(time, (SNAP[pointerType] ?? SNAP.mouse) * secondsAPixel), secondsAPixel);
  }

  snapped(time, reach) {
    const worst = stretchAt(this.data.states, time, reach);
    return worst ? clamp(time, worst.from, worst.to) : time;
  }

  press(event) {
    if (!this.data || event.altKey || event.ctrlKey || event.metaKey) return;
    const { from, to } = this.span;
    const time = this.time ?? to;
    const step = ((event.shiftKey ? 10 : 1) * (to - from)) / KEY_STEPS;
    const reach = (to - from) / KEY_STEPS / 2;
    const middles = this.data.states.map(stretch => (stretch.from + stretch.to) / 2);
    const moves = {
      ArrowLeft: [this.snapped(time - step, reach), reach],
      ArrowRight: [this.snapped(time + step, reach), reach],
      PageUp: [middles.findLast(middle => middle < time) ?? from],
      PageDown: [middles.find(middle => middle > time) ?? to],
      Home: [from],
      End: [to],
      Escape: [null],
    };
    if (!moves[event.key]) return;
    event.preventDefault();
    this.move(...moves[event.key]);
  }

  // A peak is read out if it is within `reach` seconds.
  move(time, reach = 0) {
    if (!this.data) return;
    const { from, to } = this.span;
    this.time = time === null ? null : clamp(time, from, to);
    this.reach = reach;
    const pointOf = line => (this.time === null ? lastPoint(line, to) : pointAt(line, this.time, reach));
    this.charts.all.forEach(panel => panel.moveHair(this.time));
    this.charts.panels.forEach(panel => panel.read(pointOf));
    this.map.markTime(this.time);
    this.describe(this.time === null ? this.data.states.at(-1) : stretchAt(this.data.states, this.time, 0));
  }

  describe(stretch) {
    const { span, bar } = this;
    const time = this.time ?? span.to;
    const when = this.when();
    const state = stretch ? conditionOf(stretch) : "no poses";
    const why = stretch ? `${MEANINGS[stretch.reason ?? stretch.state] ?? ""} ${this.duration(stretch)}` : "";
    Object.entries({ when, state, why }).forEach(([id, text]) => (byId(id).textContent = text));
    bar.className = stretch?.state ?? "";
    bar.ariaValueMin = 0;
    bar.ariaValueMax = (span.to - span.from).toFixed(2);
    bar.ariaValueNow = (time - span.from).toFixed(2);
    bar.ariaValueText = `${when}, ${state}`;
  }

  when() {
    const { data, span, time } = this;
    if (time === null) return `${data.body ? "Latest" : "End"}, ${timeInWords(data, span, span.to)}`;
    return timeInWords(data, span, time) + (data.body ? `, ${Math.round(span.to - time)} s ago` : "");
  }

  duration({ from, to, held_s: held }) {
    const seconds = value => `${value < 100 ? digits(value, 3) : Math.round(value)} s`;
    const since = timeInWords(this.data, this.span, from);
    if (held === null) return `For ${seconds(to - from)} from ${since}.`;
    return `For ${seconds(held)} or more of the ${seconds(to - from)} from ${since}.`;
  }
}

