//! An encoder's settings, in the words of CiA 406 and the FenaCOM's manual.

use super::{Form, Names, Term};

pub(super) const ALARMS: Names = &[(1, "position error"), (2, "commissioning diagnostic")];
pub(super) const WARNINGS: Names = &[
    (1, "frequency exceeded"),
    (2, "light reserve"),
    (4, "watchdog"),
    (8, "operating time limit"),
    (16, "battery"),
    (32, "reference point"),
];
const OFF_ON: [&str; 2] = ["off", "on"];
const BEHAVIOURS: Names = &[(0, "pre-operational"), (1, "no-change"), (2, "stopped")];
const RATES: Names = &[
    (0, "1M"),
    (0, "1000k"),
    (1, "800k"),
    (2, "500k"),
    (3, "250k"),
    (4, "125k"),
    (5, "100k"),
    (6, "50k"),
    (7, "20k"),
    (8, "10k"),
];
const AFTER_RESET: &str =
    "it applies after a save and a reset of the node, unless the switches choose one";

pub(super) fn of(is_fenacom: bool) -> Vec<Term> {
    let mut terms = vec![
        Term::new(
            "direction",
            (0x6000, 0),
            Form::Bit(0, ["clockwise", "counter-clockwise"]),
        ),
        Term::new("scaling", (0x6000, 0), Form::Bit(2, OFF_ON)),
        Term::new("units-per-turn", (0x6001, 0), Form::Count).with_unit("steps"),
        Term::new("range", (0x6002, 0), Form::Count).with_unit("steps"),
        Term::new("preset", (0x6003, 0), Form::Unsigned).with_unit("steps"),
        Term::new("position", (0x6004, 0), Form::Unsigned)
            .with_unit("steps")
            .read_only(),
        Term::new("offset", (0x6509, 0), Form::Signed)
            .with_unit("steps")
            .read_only(),
        Term::new("cyclic-timer", (0x6200, 0), Form::Unsigned).with_unit("ms"),
        Term::new("steps-per-turn", (0x6501, 0), Form::Count)
            .with_unit("steps")
            .read_only(),
        Term::new("turns", (0x6502, 0), Form::Count).read_only(),
        Term::new("alarms", (0x6503, 0), Form::Flags(ALARMS)).read_only(),
        Term::new("warnings", (0x6505, 0), Form::Flags(WARNINGS)).read_only(),
        Term::new("operating-time", (0x6508, 0), Form::Decimal(1))
            .with_unit("h")
            .read_only(),
    ];
    if is_fenacom {
        terms.extend([
            Term::new("node-id", (0x3000, 0), Form::Unsigned).with_note(AFTER_RESET),
            Term::new("bit-rate", (0x3001, 0), Form::Named(RATES)).with_note(AFTER_RESET),
            Term::new("termination", (0x3002, 0), Form::Bit(0, OFF_ON)),
            Term::new(
                "on-communication-error",
                (0x1029, 1),
                Form::Named(BEHAVIOURS),
            ),
            Term::new("on-encoder-error", (0x1029, 2), Form::Named(BEHAVIOURS)),
        ]);
    }
    terms
}
