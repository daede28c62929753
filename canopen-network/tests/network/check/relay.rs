//! A device behind a relay that alters frames by rules.
//!
//! A rule is `[LATEST &] FROM => TO…`, in candump's notation, and `;` parts rules. FROM matches the
//! start of a frame, and `.` any digit. LATEST must match the tester's latest frame with that
//! identifier. Each TO is laid over the frame, and `$` cuts the rest. It travels on as the frame did,
//! unless it starts with `<` (to the tester), `>` (to the device) or `!` (to the device, whose reply is hidden).

use std::collections::{HashMap, VecDeque};

use canopen_network::{
    profile::Simulated,
    proto::Frame,
    stack::{Endpoint, Instant},
};

struct Rule {
    latest: Option<String>,
    from: String,
    to: Vec<String>,
}

pub struct Relay {
    device: Simulated,
    rules: Vec<Rule>,
    latest: HashMap<String, String>,
    outbox: VecDeque<Frame>,
}

fn matches(pattern: &str, text: &str) -> bool {
    pattern.len() <= text.len()
        && (pattern.chars().zip(text.chars())).all(|(a, b)| a == '.' || a == b)
}

fn overlay(pattern: &str, text: &str) -> Frame {
    let (start, is_cut) = pattern
        .strip_suffix('$')
        .map_or((pattern, false), |it| (it, true));
    let pick = |(at, letter): (usize, char)| {
        if letter == '.' {
            text.as_bytes()[at].into()
        } else {
            letter
        }
    };
    let rest = text.get(start.len()..).filter(|_| !is_cut).unwrap_or("");
    (start.chars().enumerate().map(pick).collect::<String>() + rest)
        .parse()
        .unwrap()
}

impl Relay {
    pub fn new(device: Simulated, rules: &str) -> Self {
        let rule = |text: &str| {
            let (condition, to) = text.split_once("=>")?;
            let mut patterns = condition.rsplit('&').map(|it| it.trim().to_owned());
            Some(Rule {
                from: patterns.next()?,
                latest: patterns.next(),
                to: to.split_whitespace().map(Into::into).collect(),
            })
        };
        let rules = rules
            .split_terminator(';')
            .map(|it| rule(it).unwrap())
            .collect();
        Self {
            device,
            rules,
            latest: HashMap::new(),
            outbox: VecDeque::new(),
        }
    }

    fn pass(&mut self, now: Instant, frame: Frame, way: char) {
        let text = if self.rules.is_empty() {
            String::new()
        } else {
            frame.to_string()
        };
        if way == '>' && !text.is_empty() {
            self.latest.insert(text[..3].into(), text.clone());
        }
        let holds = |pattern: &String| {
            self.latest
                .get(&pattern[..3])
                .is_some_and(|it| matches(pattern, it))
        };
        let applies = |rule: &&Rule| matches(&rule.from, &text) && rule.latest.iter().all(holds);
        let altered = |to: &String| match to.strip_prefix(['<', '>', '!']) {
            Some(pattern) => (to.as_bytes()[0].into(), overlay(pattern, &text)),
            None => (way, overlay(to, &text)),
        };
        let frames = match self.rules.iter().find(applies) {
            Some(rule) => rule.to.iter().map(altered).collect(),
            None => vec![(way, frame)],
        };
        for (way, frame) in frames {
            match way {
                '<' => self.outbox.push_back(frame),
                _ => self.device.handle_frame(now, &frame),
            }
            if way == '!' {
                self.device.poll_transmit(now);
            }
        }
    }
}

impl Endpoint for Relay {
    fn handle_frame(&mut self, now: Instant, frame: &Frame) {
        self.pass(now, *frame, '>');
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<Frame> {
        while self.outbox.is_empty() {
            let frame = self.device.poll_transmit(now)?;
            self.pass(now, frame, '<');
        }
        self.outbox.pop_front()
    }

    fn deadline(&self) -> Option<Instant> {
        if self.outbox.is_empty() {
            self.device.deadline()
        } else {
            Some(Instant::ZERO)
        }
    }
}
