// The map in 3D, with the trajectory and the cursor's place on it. Positions are in centimetres, three to a point.

const RAMP = [[48, 70, 150], [30, 150, 170], [90, 200, 110], [240, 220, 70], [250, 140, 60]];
// How much of the surroundings the live page shows.
const LIVE_EXTENT_CM = 9000;
// The cursor has no place if the path has no point this near in time, or within one of its own steps.
const PLACE_REACH_S = 1;

const hasFixes = data => data.used_fixes.length + data.rejected_fixes.length > 0;

function stroke(context, points, colour, width) {
  context.beginPath();
  points.forEach(([x, y]) => context.lineTo(x, y));
  context.strokeStyle = colour;
  context.lineWidth = width;
  context.stroke();
}

function mark(context, points, colour, outline) {
  context.beginPath();
  points.forEach(([x, y]) => outline(x, y));
  context.strokeStyle = colour;
  context.lineWidth = 1.5;
  context.stroke();
}

// The 2nd and 98th percentile along one axis, so that strays do not set the scale.
function range(all, axis) {
  const values = [];
  for (let at = axis; at < all.length; at += 3 * Math.ceil(all.length / 15000)) values.push(all[at]);
  values.sort((a, b) => a - b);
  return [0.02, 0.98].map(share => values[Math.floor(values.length * share)] ?? 0);
}

class MapView {
  yaw = -0.5;
  tilt = 0.95;
  zoom = 1;
  pan = [0, 0];
  // Where the body was at the cursor's time, if that is known.
  place = null;

  constructor(canvas, ring) {
    this.canvas = canvas;
    this.ring = ring;
    canvas.onpointermove = ({ buttons, shiftKey, movementX, movementY }) => {
      if (!buttons) return;
      if (shiftKey) {
        this.pan = [this.pan[0] + movementX, this.pan[1] + movementY];
      } else {
        this.yaw += movementX / 200;
        this.tilt = clamp(this.tilt - movementY / 200, 0, 1.57);
      }
      this.draw();
    };
    canvas.onwheel = event => {
      event.preventDefault();
      const factor = Math.exp(-event.deltaY / 500);
      this.zoom *= factor;
      this.pan = this.pan.map(pixels => pixels * factor);
      this.draw();
    };
  }

  show(data) {
    // Fixes are best seen from straight above.
    if (!this.data && hasFixes(data)) this.tilt = 0;
    this.data = data;
    this.ranges = [0, 1, 2].map(axis => range(data.points.length ? data.points : data.path, axis));
    this.draw();
  }

  // The live map is centred on the place, which may lie far behind the body.
  markTime(time) {
    const { path, path_s: times, body } = this.data;
    const before = this.place;
    const index = time === null ? undefined : least([...times.keys()], at => Math.abs(times[at] - time));
    const reach = Math.max(PLACE_REACH_S, (times.at(-1) - times[0]) / times.length);
    this.place = Math.abs(times[index] - time) <= reach ? path.slice(3 * index, 3 * index + 3) : null;
    if (body && String(before) !== String(this.place)) this.draw();
    else this.moveRing();
  }

  moveRing() {
    this.ring.hidden = !this.place;
    if (!this.place) return;
    const [x, y] = this.project(this.place, 0);
    Object.assign(this.ring.style, { left: `${x}px`, top: `${y}px` });
  }

  // From a point of a list to its pixel and its depth.
  projection(centre, extent) {
    const { width, height } = this.canvas;
    const scale = (this.zoom * Math.min(width, 1.6 * height)) / extent;
    const [cos, sin] = [Math.cos(this.yaw), Math.sin(this.yaw)];
    const [ahead, up] = [Math.cos(this.tilt), Math.sin(this.tilt)];
    const [left, top] = [width / 2 + this.pan[0], height / 2 + this.pan[1]];
    return (all, at) => {
      const [x, y, z] = [all[at] - centre[0], all[at + 1] - centre[1], all[at + 2] - centre[2]];
      const away = sin * x + cos * y;
      return [left + scale * (cos * x - sin * y), top - scale * (ahead * away + up * z), up * away - ahead * z];
    };
  }

  drawPoints(context) {
    const { width, height } = this.canvas;
    const { points } = this.data;
    const [low, high] = this.ranges[2];
    const image = context.createImageData(width, height);
    const depths = new Float32Array(width * height).fill(Infinity);
    for (let at = 0; at < points.length; at += 3) {
      const [x, y, depth] = this.project(points, at);
      const pixel = Math.floor(y) * width + Math.floor(x);
      if (x < 0 || x >= width || !(depth < depths[pixel])) continue;
      const level = 3.999 * clamp((points[at + 2] - low) / (high - low + 1), 0, 1);
      const [below, above] = [RAMP[Math.floor(level)], RAMP[Math.floor(level) + 1]];
      for (let part = 0; part < 3; part++) {
        image.data[4 * pixel + part] = below[part] + (above[part] - below[part]) * (level % 1);
      }
      image.data[4 * pixel + 3] = 255;
      depths[pixel] = depth;
    }
    context.putImageData(image, 0, 0);
  }

  draw() {
    const { canvas, data, ranges } = this;
    if (!data || !canvas.clientWidth) return;
    [canvas.width, canvas.height] = [canvas.clientWidth, canvas.clientHeight];
    const context = canvas.getContext("2d");
    const body = data.body?.map((metres, axis) => 100 * (metres - data.origin[axis]));
    const middle = ranges.map(([low, high]) => (low + high) / 2);
    const extent = Math.max(500, Math.hypot(...ranges.map(([low, high]) => high - low)));
    this.project = body ? this.projection(this.place ?? body, LIVE_EXTENT_CM) : this.projection(middle, extent);
    this.drawPoints(context);
    const line = all => Array.from({ length: all.length / 3 }, (_, index) => this.project(all, 3 * index));
    stroke(context, line(data.truth), "#ff5566", 4);
    mark(context, line(data.used_fixes), "#7fd4ff", (x, y) => {
      context.moveTo(x + 3.5, y);
      context.arc(x, y, 3.5, 0, 2 * Math.PI);
    });
    stroke(context, line(data.path.concat(body ?? [])), "#fff", 1.5);
    mark(context, line(data.rejected_fixes), "#ff40ff", (x, y) => [-4, 4].forEach(rise => {
      context.moveTo(x - 4, y - rise);
      context.lineTo(x + 4, y + rise);
    }));
    if (body) {
      const [x, y] = this.project(body, 0);
      context.fillStyle = "#fff";
      context.fillRect(x - 4, y - 4, 8, 8);
    }
    this.moveRing();
  }
}

