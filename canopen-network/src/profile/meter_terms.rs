//! The meters' settings, in the words of their manuals.

use canopen_device_pm3133::{Model, Pm3114, Pm3133};

use super::{Form, Names, Term};

const OFF_ON: [&str; 2] = ["off", "on"];
const MAINS: Names = &[
    (0x55, "automatic"),
    (0x55, "auto"),
    (0x64, "50Hz"),
    (0x64, "50"),
    (0x78, "60Hz"),
    (0x78, "60"),
];
const WIRINGS: Names = &[
    (1, "1P2W"),
    (1, "1P2W1CT"),
    (2, "1P3W"),
    (2, "1P3W2CT"),
    (3, "3P3W2CT"),
    (4, "3P3W3CT"),
    (5, "3P4W"),
    (5, "3P4W3CT"),
];
const WIRINGS_IN_USE: Names = &[
    (9, "1P2W"),
    (10, "1P3W"),
    (11, "3P3W2CT"),
    (12, "3P3W3CT"),
    (13, "3P4W"),
    (14, "3P3W2CT (by switches)"),
    (15, "3P3W3CT (by switches)"),
    (16, "3P4W (by switches)"),
];
const ACCUMULATIONS: Names = &[(0, "absolute"), (1, "signed")];
const PHASES: Names = &[(0, "none"), (0, "off"), (1, "A"), (2, "B"), (3, "C")];
const VOLTAGES: Names = &[
    (0, "automatic"),
    (0, "auto"),
    (1, "line-to-neutral"),
    (1, "Vln"),
    (2, "line-to-line"),
    (2, "Vll"),
];
const SEQUENCES: Names = &[(0, "negative"), (1, "positive")];

pub(super) fn of(model: Model) -> Vec<Term> {
    let is_pm3133 = model == Model::Pm3133;
    let either = |pm3133, pm311x| if is_pm3133 { pm3133 } else { pm311x };
    let (places, command): (u8, &[u8]) = if is_pm3133 {
        (2, &[0x55])
    } else {
        (1, &[0x55, 0])
    };
    let pt_ratio = either(Pm3133::PT_RATIO.address(), Pm3114::PT_RATIO.address());
    let ct_ratio = either(Pm3133::CT_RATIO.address(), Pm3114::CT_RATIO.address());
    let mains = either(
        Pm3133::MAINS_FREQUENCY.address(),
        Pm3114::MAINS_FREQUENCY.address(),
    );
    let clear = either(
        Pm3133::CLEAR_ENERGY.address(),
        Pm3114::CLEAR_ENERGY.address(),
    );
    let reset = either(
        Pm3133::FACTORY_RESET.address(),
        Pm3114::FACTORY_RESET.address(),
    );
    let mut terms = vec![
        Term::new("pt-ratio", pt_ratio, Form::Decimal(places)),
        Term::new("ct-ratio", ct_ratio, Form::Unsigned),
        Term::new("mains-frequency", mains, Form::Named(MAINS))
            .with_note("it applies from the next power-on"),
        Term::new("relay-0", Pm3133::RELAYS.address(), Form::Bit(0, OFF_ON)),
        Term::new("relay-1", Pm3133::RELAYS.address(), Form::Bit(1, OFF_ON)),
        Term::new("clear-energy", clear, Form::Action(command))
            .with_note("sets every energy counter to zero"),
        Term::new("factory-reset", reset, Form::Action(command))
            .with_note("gives the ratios and the other measuring settings their factory values"),
    ];
    if is_pm3133 {
        let power_on = Pm3133::POWER_ON_RELAYS.address();
        terms.extend([
            Term::new("power-on-relay-0", power_on, Form::Bit(0, OFF_ON)),
            Term::new("power-on-relay-1", power_on, Form::Bit(1, OFF_ON)),
            Term::new("wiring", Pm3133::WIRING.address(), Form::Named(WIRINGS)),
            Term::new(
                "wiring-in-use",
                Pm3133::WIRING_TYPE.address(),
                Form::Named(WIRINGS_IN_USE),
            )
            .read_only(),
            Term::new(
                "phase-sequence",
                Pm3133::PHASE_SEQUENCE.address(),
                Form::Named(SEQUENCES),
            )
            .read_only(),
            Term::new(
                "accumulation",
                Pm3133::ACCUMULATION.address(),
                Form::Named(ACCUMULATIONS),
            ),
            Term::new(
                "harmonic-phase",
                Pm3133::HARMONIC_PHASE.address(),
                Form::Named(PHASES),
            ),
            Term::new(
                "displayed-voltage",
                Pm3133::DISPLAYED_VOLTAGE.address(),
                Form::Named(VOLTAGES),
            ),
        ]);
    }
    terms
}
