// Axes with round ticks, and numbers for people. An axis has `ticks`, and gives the `share` of its length at a value.

// Smaller values are drawn at the foot of a logarithmic axis.
const LOG_FLOOR = 1e-3;
const CLOCK_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300];

const minus = text => text.replace("-", "−");
const withUnit = (text, unit) => (unit === "°" ? text + unit : `${text} ${unit}`);

function digits(value, count) {
  const rounded = Number(value.toPrecision(count));
  return minus(Math.abs(rounded) >= 1e6 ? rounded.toExponential().replace("+", "") : String(rounded));
}

// With a standard deviation, the value has as many decimals as two digits of that need.
function reading(value, sigma, unit) {
  if (!sigma) return withUnit(digits(Math.abs(value) < 1e-6 ? 0 : value, 3), unit);
  const decimals = clamp(1 - Math.floor(Math.log10(sigma)), 0, 4);
  const fixed = number => minus((Number(number.toFixed(decimals)) + 0).toFixed(decimals));
  return withUnit(`${fixed(value)} ± ${fixed(sigma)}`, unit);
}

// The smallest of 1, 2 and 5 times a power of ten that is at least this.
function roundStep(atLeast) {
  const power = 10 ** Math.floor(Math.log10(atLeast));
  return power * [1, 2, 5, 10].find(factor => factor * power >= atLeast * (1 - 1e-9));
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, index) => (first + index) * step);
}

// It always holds zero. It ends at a tick, unless the values go only a little way below zero.
function linearAxis(lowest, highest, leastStep) {
  const step = roundStep(Math.max(leastStep, (Math.max(0, highest) - Math.min(0, lowest)) / 5));
  const low = lowest > -step / 4 ? Math.min(0, lowest) : step * Math.floor(lowest / step);
  const high = Math.max(low + step, step * Math.ceil(Math.max(0, highest) / step));
  return {
    ticks: multiples(step, low, high).map(value => [value, digits(value, 6)]),
    share: value => (value - low) / (high - low),
  };
}

function logAxis(lowest, highest) {
  const exponent = value => Math.log10(Math.max(LOG_FLOOR, value));
  const low = Math.floor(exponent(lowest));
  const high = Math.max(low + 1, Math.ceil(exponent(highest)));
  return {
    ticks: multiples(Math.ceil((high - low) / 6), low, high).map(power => [10 ** power, digits(10 ** power, 1)]),
    share: value => (exponent(value) - low) / (high - low),
  };
}

function valueAxis(chart) {
  let lowest = Infinity;
  let highest = -Infinity;
  for (const [, value, sigma = 0] of chart.lines.flatMap(line => line.runs.flat())) {
    lowest = Math.min(lowest, value - sigma);
    highest = Math.max(highest, value + sigma);
  }
  if (chart.scale === "log") return logAxis(lowest, highest);
  return linearAxis(lowest, highest, chart.scale === "count" ? 1 : 1e-3);
}

// The first and the last time of anything on the page.
function timeSpan(data) {
  const runs = data.charts.flatMap(chart => chart.lines.flatMap(line => line.runs));
  const times = runs.flatMap(run => [run[0][0], run.at(-1)[0]]);
  if (data.states.length) times.push(data.states[0].from, data.states.at(-1).to);
  const from = least(times, time => time) ?? 0;
  return { from, to: Math.max(from + 1e-3, least(times, time => -time) ?? 0) };
}

function timeOfDay(unixS, fractionalSecondDigits) {
  const format = { hour: "2-digit", minute: "2-digit", second: "2-digit", fractionalSecondDigits };
  return new Date(Math.round(1000 * unixS)).toLocaleTimeString("en-GB", format);
}

// A report counts from the start of its run, and the live page shows the time of day.
function timeAxis(data, { from, to }, pixels) {
  const share = time => (time - from) / (to - from);
  const secondsIn = room => ((to - from) * room) / Math.max(room, pixels);
  if (data.epoch_unix_s !== null) {
    const step = CLOCK_STEPS_S.find(seconds => seconds >= secondsIn(66)) ?? CLOCK_STEPS_S.at(-1);
    const ticks = multiples(step, data.epoch_unix_s + from, data.epoch_unix_s + to);
    return { label: "time of day", share, ticks: ticks.map(unixS => [unixS - data.epoch_unix_s, timeOfDay(unixS)]) };
  }
  const [unit, unitS] = to - from > 10800 ? ["h", 3600] : to - from > 900 ? ["min", 60] : ["s", 1];
  const ticks = multiples(roundStep(secondsIn(44) / unitS), 0, (to - from) / unitS);
  return { label: `time (${unit})`, share, ticks: ticks.map(count => [from + count * unitS, digits(count, 6)]) };
}

function timeInWords(data, span, time) {
  if (data.epoch_unix_s !== null) return timeOfDay(data.epoch_unix_s + time, 2);
  const seconds = time - span.from;
  const inFull = ` (${Math.floor(seconds / 3600)} h ${Math.floor(seconds / 60) % 60} min)`;
  return `${seconds.toFixed(2)} s${span.to - span.from > 900 ? inFull : ""}`;
}

