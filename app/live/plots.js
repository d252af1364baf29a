// The style of every Bokeh plot, and the live page's: one for each gauge, one for the temperatures.

const COLOURS = ["#5cc8ff", "#ffb454", "#8fe388", "#ff8fc7", "#c9a7ff", "#f5f07a"];
export const FAINT = "#a9b4bf";
const plots = new Map();

export const colour = (number) => COLOURS[number % COLOURS.length];

export function styledFigure(options, ticks) {
  const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  const figure = Bokeh.Plotting.figure({
    tools: [],
    toolbar_location: null,
    sizing_mode: "stretch_both",
    background_fill_color: null,
    border_fill_color: null,
    outline_line_color: null,
    ...options,
  });
  for (const axis of [figure.xaxis, figure.yaxis]) {
    axis.major_label_text_color = axis.axis_label_text_color = axis.axis_line_color = FAINT;
    axis.major_label_text_font_size = axis.axis_label_text_font_size = `${0.85 * rem}px`;
    axis.axis_label_text_font_style = "normal";
    axis.major_tick_line_color = axis.minor_tick_line_color = null;
    axis.ticker = new Bokeh.BasicTicker({ desired_num_ticks: ticks });
  }
  figure.xgrid.grid_line_color = figure.ygrid.grid_line_color = null;
  return figure;
}

function create(name) {
  const large = name === "temperature";
  const figure = styledFigure({ x_axis_label: large ? "minutes since the run began" : null }, large ? 5 : 3);
  const [measured, predicted] = ["solid", "dashed"].map((line_dash) => {
    const source = new Bokeh.ColumnDataSource({ data: { xs: [], ys: [], colours: [] } });
    const line_color = { field: "colours" };
    figure.multi_line({ field: "xs" }, { field: "ys" }, { source, line_color, line_dash, line_width: 2 });
    return source;
  });
  Bokeh.Plotting.show(figure, document.querySelector(`#${name} .plot`));
  return { measured, predicted };
}

// Each of `curves` has a `line` of [seconds, value], and may have the `final` value predicted.
export function draw(name, curves) {
  if (!plots.has(name)) plots.set(name, create(name));
  const { measured, predicted } = plots.get(name);
  const xs = curves.map(({ line }) => line.map(([time]) => time / 60));
  const colours = curves.map((_, number) => colour(number));
  measured.data = { xs, colours, ys: curves.map(({ line }) => line.map(([, y]) => y ?? NaN)) };
  predicted.data = {
    xs: xs.map((times) => [times.at(0) ?? NaN, times.at(-1) ?? NaN]),
    ys: curves.map(({ final }) => [final ?? NaN, final ?? NaN]),
    colours,
  };
}
