// Shows the chosen controller and yardstick, and draws each figure for them.
// A trace with a `series` (see timeline.py) is redrawn at each zoom, in the detail that fits.
"use strict";
(() => {
  const BUCKETS = 600;
  const BLANK = 65535;
  const lists = [...document.querySelectorAll(".chooser select")];
  const chosen = () => (lists.length ? lists.map((list) => Number(list.value)) : [0]);

  function unpack({ codes, ...series }) {
    const bytes = atob(codes);
    const values = new Float64Array(bytes.length / 2);
    for (let row = 0; row < values.length; row++) {
      const code = bytes.charCodeAt(2 * row) + 256 * bytes.charCodeAt(2 * row + 1);
      values[row] = code === BLANK ? NaN : series.low + series.scale * code;
    }
    return { ...series, values };
  }

  // The rows of the lowest and the highest value in each bucket, or all rows where there are few.
  function extremes(values, first, end) {
    const size = end - first <= 2 * BUCKETS ? 1 : Math.ceil((end - first) / BUCKETS);
    const rows = [];
    for (let start = first; start < end; start += size) {
      let low = start;
      let high = start;
      for (let row = start + 1; row < Math.min(start + size, end); row++) {
        if (values[row] < values[low] || isNaN(values[low])) low = row;
        if (values[row] > values[high]) high = row;
      }
      rows.push(Math.min(low, high), Math.max(low, high));
    }
    return rows;
  }

  // Plotly would read a number as a moment in the viewer's time zone, and takes text as it stands.
  const toText = (time) => new Date(time).toISOString().slice(0, 19);

  // Only what is in view, so that the vertical axes fit themselves to it.
  function points({ start, step, end, values }, [from, to]) {
    const rowAt = (time) => Math.min(Math.max(Math.floor((time - start) / step), 0), values.length - 1);
    const [first, last] = [rowAt(from), rowAt(to)];
    const rows = [...new Set([first, ...extremes(values, first, last + 1), last])];
    // A value holds until its step ends, so the last one needs a closing point.
    const x = [...rows, last + 1].map((row) => toText(Math.min(start + row * step, end)));
    return { x, y: [...rows, last].map((row) => values[row]) };
  }

  function toTime(text) {
    const [year, month = 1, day = 1, hour = 0, minute = 0, second = 0] = text.match(/\d+/g).map(Number);
    return Date.UTC(year, month - 1, day, hour, minute, second);
  }

  // A map's values, with a row for each hour and a column for each day.
  function cells(grid) {
    const { values, days } = unpack(grid);
    const hours = [...Array(24).keys()];
    const clock = (hour) => `${String(hour).padStart(2, "0")}:00`;
    return {
      z: hours.map((hour) => Array.from(values.subarray(hour * days, (hour + 1) * days))),
      customdata: hours.map((hour) => Array(days).fill(`${clock(hour)} to ${clock(hour + 1)}`)),
    };
  }

  // The traces of the chosen runs, the yardstick's beneath the controller's, and then those that belong to no run.
  function chart(element) {
    const sides = element.closest(".sides");
    const { data, layout } = JSON.parse((sides ?? element).nextElementSibling.textContent);
    let runs = chosen().reverse();
    if (sides) {
      const side = [...sides.children].indexOf(element.parentElement);
      runs = [chosen()[side]];
      element.previousElementSibling.textContent = lists[side]?.selectedOptions[0].textContent ?? "";
    }
    const shown = [...runs, undefined].flatMap((run) => data.filter((trace) => trace.run === run));
    // The yardstick's line is broad and pale, so that it shows where the controller's covers it.
    for (const trace of shown.filter((trace) => trace.series && runs.length > 1 && trace.run === runs[0])) {
      Object.assign(trace, { opacity: 0.55, line: { ...trace.line, width: 3 } });
    }
    return { data: shown.map(({ grid, ...trace }) => (grid ? { ...trace, ...cells(grid) } : trace)), layout };
  }

  async function draw(element) {
    const { data, layout } = chart(element);
    const packed = data.flatMap((trace, index) => (trace.series ? [index] : []));
    const series = packed.map((index) => unpack(data[index].series));
    const inView = (range) => series.map((one) => points(one, range.map(toTime)));
    const zoomed = packed.length && element.layout?.xaxis.range;
    if (packed.length) {
      inView(layout.xaxis.range).forEach((found, n) => delete Object.assign(data[packed[n]], found).series);
    }
    const modeBarButtons = [["zoom2d", "pan2d", "resetScale2d", "toImage"]];
    const config = { responsive: true, displaylogo: false, doubleClick: "reset", modeBarButtons };
    if (innerWidth < 640) {
      // On a phone, a drag must scroll the page, and every pixel of width counts.
      Object.assign(layout, { dragmode: false, margin: { ...layout.margin, l: 10, r: 10 } });
    }
    if (innerWidth < 640 || !packed.length) config.displayModeBar = false;
    await Plotly.newPlot(element, data, layout, config);
    if (!packed.length) return;
    let shown = String(element.layout.xaxis.range);
    element.on("plotly_relayout", () => {
      const { range } = element.layout.xaxis;
      if (String(range) === shown) return;
      shown = String(range);
      const found = inView(range);
      Plotly.restyle(element, { x: found.map(({ x }) => x), y: found.map(({ y }) => y) }, packed);
    });
    if (zoomed && String(zoomed) !== shown) await Plotly.relayout(element, { "xaxis.range": zoomed });
  }

  let before = chosen();
  function choose({ target }) {
    // A run is never set against itself: the two swap instead.
    const side = lists.indexOf(target);
    if (lists[0].value === lists[1].value) lists[1 - side].value = before[side];
    before = chosen();
    for (const pair of document.querySelectorAll(".pair")) pair.hidden = pair.id !== `pair-${before.join("-")}`;
    document.querySelectorAll(".figure").forEach(draw);
  }

  lists.forEach((list) => list.addEventListener("change", choose));
  document.querySelectorAll(".figure").forEach(draw);
})();
