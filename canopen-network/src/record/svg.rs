//! Drawing signals as SVG.

use super::chart::Series;

const WIDTH: f64 = 960.0;
const LEFT: f64 = 96.0;
const RIGHT: f64 = WIDTH - 28.0;
const PANEL: f64 = 170.0;
const LEGEND_ROW: f64 = 18.0;
/// About the width of a letter.
const LETTER: f64 = 7.0;
/// Okabe and Ito's colours, which those with a colour deficiency can tell apart.
const COLOURS: [&str; 7] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000",
];

/// A range of values that is not empty, with round numbers to mark in it.
struct Axis {
    least: f64,
    greatest: f64,
    step: f64,
}

impl Axis {
    /// `margin` is the share of the span that stays free at each end.
    fn around(values: impl Iterator<Item = f64>, margin: f64, marks: f64) -> Self {
        let (least, greatest) =
            values.fold((f64::MAX, f64::MIN), |(a, b), it| (a.min(it), b.max(it)));
        let room = match greatest - least {
            span if span > least.abs() * 1e-12 && span > 1e-200 => span * margin,
            _ => (least.abs() * 0.01).max(1.0),
        };
        let (least, greatest) = (least - room, greatest + room);
        let rough = (greatest - least) / marks;
        let power = 10f64.powf(rough.log10().floor());
        let factor = [1.0, 2.0, 5.0].into_iter().find(|it| it * power >= rough);
        Self {
            least,
            greatest,
            step: factor.unwrap_or(10.0) * power,
        }
    }

    fn place(&self, value: f64, from: f64, to: f64) -> f64 {
        from + (value - self.least) / (self.greatest - self.least) * (to - from)
    }

    fn marks(&self) -> impl Iterator<Item = (f64, String)> {
        let first = (self.least / self.step).ceil();
        let places = (-self.step.log10() - 1e-9).ceil().max(0.0) as usize;
        (0..20)
            .map(move |count| (first + f64::from(count)) * self.step + 0.0)
            .take_while(|&value| value <= self.greatest)
            .map(move |value| match format!("{value:.places$}") {
                text if text.len() > 11 => (value, format!("{value:.4e}")),
                text => (value, text),
            })
    }
}

/// At most `limit` letters, with nothing that XML reads as markup or forbids.
pub(crate) fn escaped(text: &str, limit: usize) -> String {
    let letter = |(count, letter): (usize, char)| match letter {
        _ if count == limit => "…".into(),
        '&' | '<' | '>' | '"' | '\'' => format!("&#{};", u32::from(letter)),
        _ if letter.is_control() || matches!(letter, '\u{FFFE}' | '\u{FFFF}') => "\u{FFFD}".into(),
        _ => letter.to_string(),
    };
    text.chars()
        .take(limit.saturating_add(1))
        .enumerate()
        .map(letter)
        .collect()
}

fn text(x: f64, y: f64, attributes: &str, content: &str) -> String {
    format!(
        "<text x=\"{x:.1}\" y=\"{y:.1}\"{attributes}>{}</text>\n",
        escaped(content, 100)
    )
}

fn line([x1, y1, x2, y2]: [f64; 4], colour: &str, width: u8) -> String {
    format!(
        "<path d=\"M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}\" stroke=\"{colour}\" stroke-width=\"{width}\"/>\n"
    )
}

/// Signals of one unit share a panel, and all share the time since the first value.
pub(super) fn draw(title: &str, time_label: &str, all: &[Series]) -> String {
    let times = || all.iter().flat_map(Series::points).map(|point| point.0);
    let start = times().min().unwrap_or(0);
    let seconds = |micros: u64| (micros - start) as f64 / 1e6;
    let time = Axis::around(times().map(seconds), 0.0, 10.0);
    let mut panels: Vec<Vec<&Series>> = Vec::new();
    for series in all {
        match (panels.iter_mut()).find(|it| it[0].unit.is_some() && it[0].unit == series.unit) {
            Some(panel) => panel.push(series),
            None => panels.push(vec![series]),
        }
    }
    let mut body = text(LEFT, 24.0, " font-size=\"15\" font-weight=\"bold\"", title);
    let mut top = 32.0;
    for panel in panels {
        let colours = || panel.iter().zip(COLOURS.iter().cycle());
        let mut x = LEFT;
        for (series, colour) in colours() {
            let width = 36.0 + LETTER * series.label.chars().count() as f64;
            if x > LEFT && x + width > RIGHT {
                (x, top) = (LEFT, top + LEGEND_ROW);
            }
            body += &line([x, top + 10.0, x + 16.0, top + 10.0], colour, 3);
            body += &text(x + 21.0, top + 14.0, "", &series.label);
            x += width;
        }
        top += LEGEND_ROW + 4.0;
        let bottom = top + PANEL;
        let values = Axis::around(
            panel.iter().flat_map(|it| it.points()).map(|it| it.1),
            0.06,
            6.0,
        );
        for (value, label) in values.marks() {
            let y = values.place(value, bottom, top);
            body += &line([LEFT, y, RIGHT, y], "#e4e4e4", 1);
            body += &text(LEFT - 6.0, y + 4.0, " text-anchor=\"end\"", &label);
        }
        for (value, label) in time.marks() {
            let x = time.place(value, LEFT, RIGHT);
            body += &line([x, top, x, bottom], "#e4e4e4", 1);
            body += &text(x, bottom + 15.0, " text-anchor=\"middle\"", &label);
        }
        body += &format!(
            "<rect x=\"{LEFT}\" y=\"{top}\" width=\"{}\" height=\"{PANEL}\" fill=\"none\" stroke=\"#777\"/>\n\
             <text transform=\"translate(18 {}) rotate(-90)\" text-anchor=\"middle\" font-weight=\"bold\">{}</text>\n",
            RIGHT - LEFT,
            top + PANEL / 2.0,
            escaped(panel[0].unit.as_deref().unwrap_or_default(), 24),
        );
        for (series, colour) in colours() {
            let place = |&(micros, value): &(u64, f64)| {
                (
                    time.place(seconds(micros), LEFT, RIGHT),
                    values.place(value, bottom, top),
                )
            };
            body += &curve(
                &series.points().iter().map(place).collect::<Vec<_>>(),
                colour,
            );
        }
        top = bottom + 24.0;
    }
    body += &text(
        (LEFT + RIGHT) / 2.0,
        top + 10.0,
        " text-anchor=\"middle\" font-weight=\"bold\"",
        time_label,
    );
    let height = top + 22.0;
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{WIDTH}\" height=\"{height}\" viewBox=\"0 0 {WIDTH} {height}\" \
         font-family=\"sans-serif\" font-size=\"12\" fill=\"#222\">\n\
         <rect width=\"{WIDTH}\" height=\"{height}\" fill=\"#fff\"/>\n{body}</svg>\n"
    )
}

/// A few values are marked too, as a single one makes no line.
fn curve(points: &[(f64, f64)], colour: &str) -> String {
    let pairs: Vec<_> = points
        .iter()
        .map(|(x, y)| format!("{x:.1},{y:.1}"))
        .collect();
    let mut curve = format!(
        "<polyline fill=\"none\" stroke=\"{colour}\" stroke-width=\"1.4\" stroke-linejoin=\"round\" points=\"{}\"/>\n",
        pairs.join(" ")
    );
    for (x, y) in points.iter().filter(|_| points.len() <= 60) {
        curve += &format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"2.5\" fill=\"{colour}\"/>\n");
    }
    curve
}
