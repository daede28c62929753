//! What a run with writes will do, in words.

use super::{Case, survey::Survey};

pub(super) fn of(survey: &Survey<'_>, cases: &[&Case]) -> Vec<String> {
    let runs = |names: &[&str]| {
        (cases.iter()).any(|case| case.writes() && names.iter().any(|name| case.is_named(name)))
    };
    if !cases.iter().any(|case| case.writes()) {
        return Vec::new();
    }
    let mut plan = vec![
        "change the communication settings, start the node, and have it send PDOs and emergencies"
            .to_owned(),
    ];
    let mut add = |applies: bool, text: &str| plan.extend(applies.then(|| text.to_owned()));
    let may_stop = survey.no_stop.is_none();
    add(
        may_stop,
        "where a case needs it, stop it, let it lose its manager, and reset it, which clears its error history",
    );
    add(
        runs(&["sdo", "block", "dictionary"]),
        &format!(
            "write to {} entries their own values, and to settings values that must be refused",
            survey.rewritable.len()
        ),
    );
    for entry in survey
        .knob
        .iter()
        .chain(survey.text.iter().filter(|_| runs(&["block"])))
    {
        add(
            true,
            &format!("change {} {:?} for a moment", entry.address(), entry.name()),
        );
    }
    let takes = |index| {
        survey
            .eds
            .parameter((index, 1))
            .is_some_and(|it| !survey.is_spared(it.address()))
    };
    let saves =
        runs(&["storage", "defaults"]) && may_stop && survey.no_reset.is_none() && takes(0x1010);
    add(saves, "save changed settings");
    add(
        saves && takes(0x1011),
        "restore the defaults; a saved value that cannot be read through the EDS is lost",
    );
    add(
        runs(&["lss"]) && may_stop && survey.eds.device_info().lss,
        "select it by LSS, and store nothing that way",
    );
    add(
        survey.is_alone,
        "send NMT, SYNC and LSS to all nodes, and change its node-ID for a moment",
    );
    add(
        true,
        "put back the settings, the saved settings and the NMT state",
    );
    plan
}
