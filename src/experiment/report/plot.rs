//! A figure's data, and its drawing as SVG.

use crate::error::{Result, failure};
use plotters::prelude::*;
use serde::{Deserialize, Serialize};

/// Okabe and Ito's colours, which stay apart for colour-blind readers.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];

const PLOT_WIDTH: u32 = 640;
const HEIGHT: u32 = 440;
const ROUGH_LABEL: &str = "too few errors or channels";
const FONT: &str = "sans-serif";

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Style {
    #[default]
    Lines,
    /// Lines with a mark at each point.
    Marked,
    /// Points alone, on equal axes.
    Cloud,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Series {
    pub label: String,
    pub points: Vec<(f64, f64)>,
    /// Vertical bars: position, low end, high end.
    pub bars: Vec<(f64, f64, f64)>,
    /// Those of the points that rest on too little. They get hollow marks.
    #[serde(default)]
    pub rough: Vec<(f64, f64)>,
}

impl Series {
    /// Points that are not finite are left out.
    pub fn new(label: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Series {
        Series {
            label: label.to_owned(),
            points: points.into_iter().filter(|(x, y)| x.is_finite() && y.is_finite()).collect(),
            ..Series::default()
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Figure {
    /// The file's name, without its ending.
    pub name: String,
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    /// Words for the whole numbers on the horizontal axis, in place of numbers.
    pub x_names: Vec<String>,
    pub logarithmic: bool,
    pub style: Style,
    pub series: Vec<Series>,
}

/// XML cannot hold control characters, even escaped.
fn printable(text: &str) -> String {
    text.chars().map(|character| if character.is_control() { ' ' } else { character }).collect()
}

fn span(values: impl Iterator<Item = f64>) -> Option<(f64, f64)> {
    values.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

fn padded((low, high): (f64, f64)) -> std::ops::Range<f64> {
    let margin = if high - low > 1e-9 * high.abs() { 0.03 * (high - low) } else { 1.0 };
    low - margin..high + margin
}

fn tick(value: f64) -> String {
    ((value * 1e6).round() / 1e6 + 0.0).to_string()
}

impl Figure {
    pub fn new(name: &str, title: &str, [x_label, y_label]: [&str; 2], series: Vec<Series>) -> Figure {
        Figure {
            name: name.to_owned(),
            title: title.to_owned(),
            x_label: x_label.to_owned(),
            y_label: y_label.to_owned(),
            series,
            ..Figure::default()
        }
    }

    /// A value's height on the axis. Zero has none on a logarithmic one.
    fn height(&self, value: f64) -> Option<f64> {
        if self.logarithmic { (value > 0.0).then(|| value.log10()) } else { Some(value) }
    }

    fn drawn(&self, series: &Series) -> Vec<(f64, f64)> {
        series.points.iter().filter_map(|&(x, y)| Some((x, self.height(y)?))).collect()
    }

    /// `None` when there is nothing to draw.
    pub fn to_svg(&self) -> Result<Option<String>> {
        let Some(heights) = span(self.series.iter().flat_map(|series| self.drawn(series)).map(|(_, y)| y)) else {
            return Ok(None);
        };
        let widths = span(self.series.iter().flat_map(|series| &series.points).map(|(x, _)| *x)).unwrap_or_default();
        let mut svg = String::new();
        self.draw(&mut svg, widths, heights)
            .map_err(|error| failure!("drawing the plot '{}' failed: {error}", self.name))?;
        Ok(Some(svg))
    }

    fn draw(
        &self,
        svg: &mut String,
        widths: (f64, f64),
        heights: (f64, f64),
    ) -> std::result::Result<(), Box<dyn std::error::Error>> {
        let labels: Vec<String> = self.series.iter().map(|series| printable(&series.label)).collect();
        let has_rough = self.series.iter().any(|series| !series.rough.is_empty());
        let legend_width = labels
            .iter()
            .map(String::as_str)
            .chain(has_rough.then_some(ROUGH_LABEL))
            .map(|label| label.chars().count() as u32)
            .max()
            .filter(|&longest| longest > 0)
            .map_or(0, |longest| 50 + 7 * longest);
        let plot_width = if self.style == Style::Cloud { HEIGHT } else { PLOT_WIDTH };
        let root = SVGBackend::with_string(svg, (plot_width + legend_width, HEIGHT.max(82 + 22 * labels.len() as u32)))
            .into_drawing_area();
        root.fill(&WHITE)?;
        let (plot, legend) = root.split_horizontally(plot_width);
        let reach =
            [widths.0, widths.1, heights.0, heights.1].iter().fold(1.0, |reach: f64, value| reach.max(value.abs()))
                * 1.05;
        let (x_range, y_range) = match self.style {
            Style::Cloud => (-reach..reach, -reach..reach),
            _ if self.logarithmic => (padded(widths), heights.0.floor()..heights.1.floor() + 1.0),
            _ => (padded(widths), padded(heights)),
        };
        let y_ticks = if self.logarithmic { (y_range.end - y_range.start) as usize + 1 } else { 10 };
        let mut chart = ChartBuilder::on(&plot)
            .caption(printable(&self.title), (FONT, 20))
            .margin(14)
            .x_label_area_size(46)
            .y_label_area_size(66)
            .build_cartesian_2d(x_range, y_range.clone())?;
        let x_tick = |&x: &f64| match self.x_names.is_empty() {
            true => tick(x),
            false => self
                .x_names
                .get(x.round() as usize)
                .filter(|_| (x - x.round()).abs() < 1e-6)
                .map_or(String::new(), |name| printable(name)),
        };
        let y_tick = |&y: &f64| if self.logarithmic { format!("1e{}", tick(y)) } else { tick(y) };
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0)
            .bold_line_style(RGBColor(224, 224, 224))
            .label_style((FONT, 15))
            .axis_desc_style((FONT, 17));
        mesh.x_labels(if self.x_names.is_empty() { 12 } else { self.x_names.len() + 1 })
            .y_labels(y_ticks)
            .x_label_formatter(&x_tick)
            .y_label_formatter(&y_tick);
        mesh.x_desc(printable(&self.x_label)).y_desc(printable(&self.y_label)).draw()?;
        if has_rough {
            let y = 56 + 22 * labels.len() as i32;
            legend.draw(&Circle::new((12, y), 5, BLACK.stroke_width(2)))?;
            legend.draw(&Text::new(ROUGH_LABEL, (32, y - 6), (FONT, 15)))?;
        }
        for (index, (series, label)) in self.series.iter().zip(labels).enumerate() {
            let (colour, points, dashed) =
                (COLOURS[index % COLOURS.len()], self.drawn(series), index / COLOURS.len() % 2 == 1);
            let line = colour.stroke_width(if self.style == Style::Marked || points.len() < 200 { 2 } else { 1 });
            match self.style {
                Style::Cloud => {
                    chart.draw_series(points.iter().map(|&point| Circle::new(point, 1, colour.mix(0.6).filled())))?
                }
                _ if dashed => chart.draw_series(DashedLineSeries::new(points.clone(), 7, 4, line))?,
                _ => chart.draw_series(LineSeries::new(points.clone(), line))?,
            };
            if self.style == Style::Marked {
                chart.draw_series(points.iter().map(|&point| Circle::new(point, 3, colour.filled())))?;
            }
            let on_axis = |value: f64| self.height(value).unwrap_or(f64::MIN).clamp(y_range.start, y_range.end);
            chart.draw_series(
                series
                    .bars
                    .iter()
                    .map(|&(x, low, high)| PathElement::new([(x, on_axis(low)), (x, on_axis(high))], colour)),
            )?;
            let rough = || series.rough.iter().filter_map(|&(x, y)| Some((x, self.height(y)?)));
            for style in [WHITE.filled(), colour.stroke_width(2)] {
                chart.draw_series(rough().map(|point| Circle::new(point, 5, style)))?;
            }
            if !label.is_empty() {
                let y = 56 + 22 * index as i32;
                for (start, end) in if dashed { [(0, 9), (15, 24)] } else { [(0, 12), (12, 24)] } {
                    legend.draw(&PathElement::new([(start, y), (end, y)], colour.stroke_width(3)))?;
                }
                legend.draw(&Text::new(label, (32, y - 6), (FONT, 15)))?;
            }
        }
        Ok(root.present()?)
    }
}
