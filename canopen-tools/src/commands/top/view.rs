//! The dashboard's picture.

use std::time::Duration;

use canopen_network::record::{NodeView, Overview, Signal};
use canopen_proto::{Address, NodeId, lss::BitRate, nmt::State};
use canopen_stack::Instant;
use ratatui::{
    Frame,
    crossterm::event::KeyCode,
    layout::{
        Constraint::{Fill, Length},
        Layout, Rect,
    },
    style::{Style, Stylize},
    symbols::Marker,
    text::Line,
    widgets::{
        Axis, Block, Cell, Chart, Dataset, GraphType, Paragraph, Row, Table, TableState, Wrap,
    },
};

use super::Dashboard;
use crate::output::escaped;

/// A value that is older is dimmed.
const STALE: Duration = Duration::from_secs(5);

pub struct View {
    bus: String,
    rate: BitRate,
    is_polling: bool,
    node: Option<NodeId>,
    signal: Option<Address>,
}

/// The item `by` places from `chosen`, stopping at the ends. Without a choice, the first is chosen.
fn step<T: Copy + PartialEq>(
    items: impl Iterator<Item = T>,
    chosen: Option<T>,
    by: isize,
) -> Option<(usize, T)> {
    let items: Vec<T> = items.collect();
    let position = items
        .iter()
        .position(|&item| Some(item) == chosen)
        .unwrap_or(0);
    let position = position
        .saturating_add_signed(by)
        .min(items.len().checked_sub(1)?);
    Some((position, items[position]))
}

fn age(time: Duration) -> String {
    match time.as_secs() {
        ..100 => format!("{:.1} s", time.as_secs_f64()),
        seconds @ ..6000 => format!("{} min", seconds / 60),
        seconds => format!("{} h", seconds / 3600),
    }
}

/// A whole number in full, and any other to about six digits.
fn number(value: f64) -> String {
    match value.abs() {
        size if size >= 1e11 || (size < 1e-4 && size > 0.0) => format!("{value:.3e}"),
        _ if value.fract() == 0.0 => format!("{value}"),
        size => format!(
            "{value:.*}",
            (5.0 - size.log10().floor()).clamp(0.0, 6.0) as usize
        ),
    }
}

fn right(text: impl Into<Line<'static>>) -> Cell<'static> {
    Cell::from(text.into().right_aligned())
}

fn boxed(title: &str) -> Block<'static> {
    Block::bordered()
        .border_style(Style::new().dark_gray())
        .title(format!(" {} ", escaped(title)).reset().bold())
}

impl View {
    pub const fn new(bus: String, rate: BitRate, is_polling: bool) -> Self {
        Self {
            bus,
            rate,
            is_polling,
            node: None,
            signal: None,
        }
    }

    pub fn press(&mut self, key: KeyCode, overview: &Overview) {
        let (nodes, signals) = match key {
            KeyCode::Left | KeyCode::BackTab | KeyCode::Char('h') => (-1, 0),
            KeyCode::Right | KeyCode::Tab | KeyCode::Char('l') => (1, 0),
            KeyCode::Up | KeyCode::Char('k') => (0, -1),
            KeyCode::Down | KeyCode::Char('j') => (0, 1),
            KeyCode::PageUp => (0, -10),
            KeyCode::PageDown => (0, 10),
            _ => return,
        };
        self.node = step(overview.nodes.keys().copied(), self.node, nodes).map(|it| it.1);
        if let Some(view) = self.node.and_then(|node| overview.nodes.get(&node)) {
            self.signal = step(view.signals.keys().copied(), self.signal, signals).map(|it| it.1);
        }
    }

    pub(super) fn draw(
        &self,
        frame: &mut Frame<'_>,
        dashboard: &Dashboard,
        loss: Option<&str>,
        now: Instant,
    ) {
        let (overview, height) = (&dashboard.overview, frame.area().height);
        let rows = |count: usize, most: u16| (count as u16).clamp(1, most.max(1));
        let [head, nodes, middle, emergencies, foot] = frame.area().layout(&Layout::vertical([
            Length(1),
            Length(3 + rows(overview.nodes.len(), height / 4)),
            Fill(1),
            Length(2 + rows(overview.emergencies.len(), height / 8)),
            Length(1),
        ]));
        frame.render_widget(self.head(overview, loss), head);
        let chosen = step(overview.nodes.keys().copied(), self.node, 0);
        let mut state = TableState::new().with_selected(chosen.map(|it| it.0));
        frame.render_stateful_widget(node_table(dashboard, now), nodes, &mut state);
        match chosen.map(|(_, node)| (node, &overview.nodes[&node])) {
            Some((node, view)) if !view.signals.is_empty() => {
                self.values(frame, middle, node, view, now)
            }
            _ => {
                let hint = "No values yet. They come from PDOs and SDO replies, and --device or --network says what they are. With --poll, top asks for them.";
                frame.render_widget(
                    Paragraph::new(hint)
                        .wrap(Wrap { trim: true })
                        .block(boxed("Values")),
                    middle,
                );
            }
        }
        let lines = overview.emergencies.iter().map(|it| {
            let line = Line::from(format!(
                "{:>7} ago  {}",
                age(now - it.at),
                escaped(&it.text)
            ));
            if it.is_reset { line } else { line.red() }
        });
        let lines: Vec<_> = lines
            .chain(overview.emergencies.is_empty().then(|| "none".dim().into()))
            .collect();
        frame.render_widget(
            Paragraph::new(lines).block(boxed("Emergencies")),
            emergencies,
        );
        let mode = if self.is_polling {
            "reading by SDO"
        } else {
            "sending nothing"
        };
        frame.render_widget(
            Line::from(format!(" ←→ node   ↑↓ value   q quit   {mode}")).dim(),
            foot,
        );
    }

    fn head(&self, overview: &Overview, loss: Option<&str>) -> Line<'static> {
        if let Some(cause) = loss {
            return Line::from(format!(" Bus lost, trying again: {}", escaped(cause)))
                .red()
                .bold();
        }
        let load = 100.0 * overview.bits_per_second
            / self.rate.bits_per_second().map_or(f64::INFINITY, f64::from);
        let errors = match overview.error_frames {
            0 => String::new(),
            count => format!("  {count} error frames"),
        };
        Line::from_iter([
            format!(" load {load:.1} %").bold(),
            format!(
                " of {}  {:.0} frames/s",
                self.rate, overview.frames_per_second
            )
            .into(),
            errors.red(),
            format!("  {}", escaped(&self.bus)).dim(),
        ])
    }

    fn values(
        &self,
        frame: &mut Frame<'_>,
        area: Rect,
        node: NodeId,
        view: &NodeView,
        now: Instant,
    ) {
        let [list, chart] = area.layout(&Layout::horizontal([
            Length((area.width / 2).min(50)),
            Fill(1),
        ]));
        let chosen = step(view.signals.keys().copied(), self.signal, 0);
        let row = |it: &Signal| {
            let (name, unit) = (
                escaped(&it.name).into_owned(),
                escaped(&it.unit).into_owned(),
            );
            let row = Row::new([name.into(), right(number(it.value)), unit.into()]);
            if now - it.at > STALE { row.dim() } else { row }
        };
        let title = format!(
            "Node {node}: value {} of {}",
            chosen.map_or(0, |it| it.0 + 1),
            view.signals.len()
        );
        let table = Table::new(
            view.signals.values().map(row),
            [Fill(1), Length(11), Length(5)],
        )
        .row_highlight_style(Style::new().reversed())
        .block(boxed(&title));
        frame.render_stateful_widget(
            table,
            list,
            &mut TableState::new().with_selected(chosen.map(|it| it.0)),
        );
        if let Some((_, address)) = chosen {
            draw_chart(frame, chart, &view.signals[&address], now);
        }
    }
}

fn node_table(dashboard: &Dashboard, now: Instant) -> Table<'static> {
    let since = |time: Option<Instant>| time.map_or("-".into(), |time| age(now - time));
    let row = |(&node, view): (&NodeId, &NodeView)| {
        let device = dashboard.traffic.devices().find(|it| it.node() == node);
        let profile = device
            .and_then(|it| it.profile())
            .map_or("-", |it| it.name());
        // As a manager would, and with room for frames that arrive in bursts.
        let is_late = (view.heartbeat.zip(view.period))
            .is_some_and(|(at, period)| now - at > (period * 5 / 2).max(Duration::from_secs(1)));
        let state = match view.state {
            _ if is_late => "heartbeat lost".to_owned().red(),
            Some(state @ State::Operational) => state.to_string().green(),
            Some(state) => state.to_string().yellow(),
            None => "-".into(),
        };
        Row::new([
            right(node.to_string()),
            profile.to_owned().into(),
            state.into(),
            right(since(view.heartbeat)),
            right(since(view.heard)),
            right(view.emergencies.to_string()),
        ])
    };
    let head = [
        right("node"),
        "profile".into(),
        "state".into(),
        right("heartbeat age"),
        right("last frame"),
        right("emergencies"),
    ];
    Table::new(
        dashboard.overview.nodes.iter().map(row),
        [4, 8, 15, 13, 10, 11].map(Length),
    )
    .header(Row::new(head).bold())
    .column_spacing(2)
    .highlight_symbol("> ")
    .block(boxed(&format!("Nodes: {}", dashboard.overview.nodes.len())))
}

fn draw_chart(frame: &mut Frame<'_>, area: Rect, signal: &Signal, now: Instant) {
    let points: Vec<(f64, f64)> = (signal.history.iter())
        .filter(|(at, _)| now - *at <= Overview::HISTORY)
        .flat_map(|&(at, values)| values.map(|value| (-(now - at).as_secs_f64(), value)))
        .collect();
    let (least, greatest) = (points.iter()).fold((signal.value, signal.value), |(a, b), it| {
        (a.min(it.1), b.max(it.1))
    });
    let room = if least < greatest {
        0.0
    } else {
        (least.abs() * 0.01).max(1.0)
    };
    let (least, greatest) = (least - room, greatest + room);
    let span = (points.first().map_or(0.0, |it| -it.0) / 10.0)
        .ceil()
        .max(1.0)
        * 10.0;
    let line = Dataset::default()
        .marker(Marker::Braille)
        .graph_type(GraphType::Line)
        .cyan()
        .data(&points);
    let title = match signal.unit.as_str() {
        "" => signal.name.clone(),
        unit => format!("{} ({unit})", signal.name),
    };
    let chart = Chart::new(vec![line])
        .x_axis(
            Axis::default()
                .bounds([-span, 0.0])
                .labels([format!("-{span} s"), "now".into()]),
        )
        .y_axis(
            Axis::default()
                .bounds([least, greatest])
                .labels([least, greatest].map(number)),
        )
        .block(boxed(&title));
    frame.render_widget(chart, area);
}
