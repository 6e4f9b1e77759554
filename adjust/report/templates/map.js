"use strict";
// The map. Each view is drawn afresh in pixels, so that symbols and names keep their size at any zoom.

(() => {
  const { places, origin, axes, unit, ellipses, arrows, lines, exaggeration } = data.map;
  const svg = document.getElementById("map");
  const control = new Set(data.map.control), datum = new Set(data.map.datum), moved = new Set(data.map.moved);
  const placed = [...places.keys()].filter((number) => places[number]);
  const [eastward, northward] = [0, 1].map((axis) => {
    const values = placed.map((number) => places[number][axis]);
    return [Math.min(...values), Math.max(...values)];
  });
  const reaches = placed.map((number) => Math.max(ellipses[number][0], arrows ? Math.hypot(...arrows[number]) / 3 : 0))
    .filter(Boolean).sort((a, b) => a - b);
  const usual = Math.max(reaches[Math.floor(0.9 * reaches.length)] || 0, (reaches.at(-1) || 0) / 4);
  // The centre of the view, and its pixels to the unit of length.
  let east, north, scale, whole, width, height, chosen = null, waiting = false;

  const short = (value) => +value.toFixed(1);
  const pixel = (number) => [short(width / 2 + (places[number][0] - east) * scale), short(height / 2 - (places[number][1] - north) * scale)];
  const within = ([x, y], margin) => x > -margin && x < width + margin && y > -margin && y < height + margin;

  function roundBelow(value) {
    const power = 10 ** Math.floor(Math.log10(value));
    return +(power * [5, 2, 1].find((step) => step * power <= value * 1.000001)).toPrecision(1);
  }

  function shape(tag, attributes, text = "") {
    const made = document.createElementNS(svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    made.textContent = text;
    return made;
  }
  const path = (style, pieces) => shape("path", { class: style, d: pieces.join("") });
  const circle = (centre, r) => `M${centre}m${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;

  function grid() {
    const step = roundBelow(190 / scale), made = [];
    [["e", east, width], ["n", north, height]].forEach(([axis, centre, size], up) => {
      const [name, sign] = axes[axis], middle = origin[up] + centre, half = size / 2 / scale;
      for (let count = Math.ceil((middle - half) / step); count * step < middle + half; count++) {
        const at = short(size / 2 + (count * step - middle) * scale * (up ? -1 : 1));
        const label = `${name} ${+(sign * count * step).toPrecision(12)}`;
        made.push(path("rule", [up ? `M0 ${at}H${width}` : `M${at} 0V${height}`]));
        if (at < 30 || at > size - 50 || (!up && step * scale < 7 * label.length && count % 2)) continue;
        made.push(shape("text", { class: "tick", x: up ? 3 : at + 3, y: up ? at - 3 : 11 }, label));
      }
    });
    return made;
  }

  function sights(at) {
    const pieces = [[], [], []], own = [], rings = [];
    for (const [start, end, state] of lines) {
      const [a, b] = [at[start], at[end]];
      if (Math.max(a[0], b[0]) < 0 || Math.min(a[0], b[0]) > width || Math.max(a[1], b[1]) < 0 || Math.min(a[1], b[1]) > height) continue;
      pieces[state].push(`M${a}L${b}`);
      // A suspect line too short to see gets a ring.
      if (state === 2 && Math.hypot(a[0] - b[0], a[1] - b[1]) < 14) rings.push(circle([(a[0] + b[0]) / 2, (a[1] + b[1]) / 2], 8));
      if (start === chosen || end === chosen) own.push(`M${a}L${b}`);
    }
    return [path("sight", pieces[0]), path("chosen", own), path("unused", pieces[1]), path("suspect", pieces[2]), path("flagged", rings)];
  }

  function errors(at, seen, enlarged) {
    const rings = [], shafts = [[], []];
    for (const number of seen) {
      let [x, y] = at[number];
      if (arrows) {
        const dx = arrows[number][0] * enlarged, dy = -arrows[number][1] * enlarged, turn = Math.atan2(dy, dx);
        const barb = (side) => `l${[Math.cos, Math.sin].map((part) => short(-Math.min(8, Math.hypot(dx, dy) / 2) * part(turn + side)))}`;
        const tip = [short(x + dx), short(y + dy)];
        shafts[+moved.has(number)].push(`M${x},${y}L${tip}${barb(0.4)}M${tip}${barb(-0.4)}`);
        [x, y] = tip;
      }
      const [major, minor, azimuth] = ellipses[number], a = major * enlarged, b = Math.max(minor * enlarged, 0.3);
      if (a < 0.5) continue;
      const dx = a * Math.sin(azimuth), dy = -a * Math.cos(azimuth);
      // Radii a little short are stretched to fit the ends exactly, which rounding would otherwise distort.
      const arc = `A${(0.9 * a).toFixed(2)},${(0.9 * b).toFixed(2)} ${short(azimuth * 180 / Math.PI - 90)} 0 1 `;
      const [one, other] = [1, -1].map((side) => [x + side * dx, y + side * dy].map((value) => value.toFixed(2)));
      rings.push(`M${one}${arc}${other}${arc}${one}`);
    }
    return [path("ellipse", rings), path("arrow", shafts[0]), path("arrow significant", shafts[1])];
  }

  function symbols(at, seen) {
    const pieces = { dot: [], datum: [], control: [], moved: [] }, s = seen.length > 400 ? 3 : 6;
    for (const number of seen) {
      if (moved.has(number)) pieces.moved.push(`M${at[number]}m0 ${-s}l${s} ${s} ${-s} ${s} ${-s} ${-s}z`);
      else if (control.has(number) || datum.has(number)) pieces[control.has(number) ? "control" : "datum"].push(`M${at[number]}m0 ${-1.2 * s}l${s} ${1.9 * s}h${-2 * s}z`);
      else pieces.dot.push(`M${at[number]}h0`);
    }
    const ring = at[chosen] ? [circle(at[chosen], 9)] : [];
    return [...Object.entries(pieces).map(([style, parts]) => path(style, parts)), path("chosen", ring)];
  }

  // Wherever there is room. A crowded view names only the points that matter most, and leaves gaps between them.
  function names(at, seen) {
    const rank = (number) => (number === chosen) * 4 + moved.has(number) * 2 + (control.has(number) || datum.has(number));
    const crowded = seen.length > 150, gap = crowded ? 22 : 0, taken = [], made = [];
    for (const number of seen.filter((number) => !crowded || rank(number)).sort((a, b) => rank(b) - rank(a))) {
      // Long names tend to differ at their ends.
      const text = ids[number].replace(/^(.{9}).{2,}(.{10})$/su, "$1…$2"), length = 7 * text.length;
      const x = at[number][0] + (at[number][0] + 7 + length > width ? -7 - length : 7), y = at[number][1] - 6;
      if (!within(at[number], 0) || taken.some(([left, top, size]) => x < left + size + gap && left < x + length + gap && Math.abs(y - top) < 12 + gap)) continue;
      taken.push([x, y, length]);
      made.push(shape("text", { class: "name", x, y }, text));
    }
    return made;
  }

  function scaleBar(style, pixels, label, left, name = "") {
    const length = roundBelow(Math.min(110, width / 4) / pixels), size = length * pixels, text = `${name}${length} ${label}`;
    const room = Math.max(size, 6.2 * text.length), x = left ? 12 : width - 12 - room, y = height - 10;
    return [path("plate", [`M${x - 6} ${y - 23}h${room + 12}v29h${-room - 12}z`]),
      path(`bar ${style}`, [`M${x} ${y - 4}v4h${size}v-4`]), shape("text", { class: style, x, y: y - 9 }, text)];
  }

  function draw() {
    waiting = false;
    const at = places.map((place, number) => place && pixel(number));
    const seen = placed.filter((number) => within(at[number], 60));
    // Ellipses grow with the map, but stay between too small to see and too large to compare.
    const least = seen.length > 400 ? 4 : 12, wanted = Math.min(Math.max(exaggeration * scale * usual, least), 40);
    const enlarged = usual && wanted / usual * 2 ** document.getElementById("enlarge").value;
    const network = shape("g", { class: seen.length > 400 ? "crowded" : "" });
    const drawn = sights(at), doubts = drawn.splice(-2);
    network.append(...drawn, ...errors(at, seen, enlarged), ...symbols(at, seen), ...doubts);
    const what = `Ellipse ${arrows ? "and arrow " : ""}scale: `;
    svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    svg.classList.toggle("zoomed", scale > 1.01 * whole);
    svg.replaceChildren(...grid(), network, ...names(at, seen), ...scaleBar("of-map", scale, unit, true),
      ...(enlarged ? scaleBar("of-ellipses", enlarged, data.smallUnit, false, what) : []));
  }

  function redraw() {
    if (!waiting) requestAnimationFrame(draw);
    waiting = true;
  }

  function measure() {
    [width, height] = [svg.clientWidth, svg.clientHeight];
    const [across, up] = [eastward, northward].map(([low, high]) => Math.max(high - low, 0.01));
    whole = Math.min(Math.max(width - 130, 0.75 * width) / across, Math.max(height - 120, 0.7 * height) / up);
  }

  function showAll() {
    measure();
    [east, north, scale] = [(eastward[0] + eastward[1]) / 2, (northward[0] + northward[1]) / 2, whole];
    draw();
  }

  // The place under (x, y) stays there.
  function zoom(factor, [x, y] = [width / 2, height / 2]) {
    const next = Math.min(Math.max(scale * factor, whole / 4), Math.max(2000, whole));
    east += (x - width / 2) * (1 / scale - 1 / next);
    north -= (y - height / 2) * (1 / scale - 1 / next);
    scale = next;
    redraw();
  }

  function pan(dx, dy) {
    east -= dx / scale;
    north += dy / scale;
    redraw();
  }

  function position(event) {
    const box = svg.getBoundingClientRect();
    return [event.clientX - box.left - svg.clientLeft, event.clientY - box.top - svg.clientTop];
  }

  function pick([x, y]) {
    let best = null, least = 16;
    for (const number of placed) {
      const [across, down] = pixel(number), distance = Math.hypot(across - x, down - y);
      if (distance < least) [best, least] = [number, distance];
    }
    if (best !== null) choosePoint(best, false);
  }

  const pointers = new Map();
  let travelled = 0;
  svg.addEventListener("pointerdown", (event) => {
    travelled = pointers.size ? Infinity : 0;
    pointers.set(event.pointerId, position(event));
    svg.setPointerCapture(event.pointerId);
  });
  svg.addEventListener("pointermove", (event) => {
    const before = pointers.get(event.pointerId), now = position(event);
    if (!before) return;
    pointers.set(event.pointerId, now);
    travelled += Math.hypot(now[0] - before[0], now[1] - before[1]);
    const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
    const apart = (place) => Math.hypot(place[0] - other[0], place[1] - other[1]) || 1;
    if (other) zoom(apart(now) / apart(before), other);
    else pan(now[0] - before[0], now[1] - before[1]);
  });
  svg.addEventListener("pointerup", (event) => pointers.delete(event.pointerId) && travelled < 6 && pick(position(event)));
  svg.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  svg.addEventListener("dblclick", (event) => zoom(2, position(event)));
  // The plain wheel scrolls the page, until the map has been clicked.
  svg.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey && document.activeElement !== svg) return;
    event.preventDefault();
    zoom(2 ** -Math.max(-1, Math.min(1, event.deltaY * (event.deltaMode ? 0.1 : 0.004))), position(event));
  }, { passive: false });
  svg.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
    const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
    if (event.ctrlKey || event.metaKey || !(step || factor)) return;
    event.preventDefault();
    if (step) pan(...step);
    else zoom(factor);
  });
  document.getElementById("zoom-in").addEventListener("click", () => zoom(2));
  document.getElementById("zoom-out").addEventListener("click", () => zoom(0.5));
  document.getElementById("zoom-all").addEventListener("click", showAll);
  document.getElementById("enlarge").addEventListener("input", redraw);
  document.addEventListener("point", ({ detail }) => {
    chosen = detail.number;
    if (detail.reveal && places[chosen] && (placed.length > 150 || !within(pixel(chosen), -20))) {
      [east, north] = places[chosen];
      const reach = Math.max(0, ...lines.filter(([start, end]) => start === chosen || end === chosen)
        .map(([start, end]) => Math.hypot(places[start][0] - places[end][0], places[start][1] - places[end][1])));
      scale = Math.max(whole, reach ? 0.42 * Math.min(width, height) / reach : whole * Math.sqrt(placed.length / 20));
    }
    redraw();
  });
  new ResizeObserver(() => {
    if (matchMedia("print").matches || !svg.clientWidth || (svg.clientWidth === width && svg.clientHeight === height)) return;
    if (scale === whole) return showAll();
    measure();
    redraw();
  }).observe(svg);
  showAll();
})();
