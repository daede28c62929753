//! The list of commands, grouped by task.

const GROUPS: [(&str, &[&str]); 7] = [
    ("Look", &["scan", "dump", "read", "errors", "check"]),
    (
        "Set up",
        &[
            "get",
            "set",
            "save",
            "write",
            "switches",
            "lss",
            "backup",
            "configure",
            "flash",
        ],
    ),
    ("Run", &["nmt", "up", "drive", "gateway"]),
    ("Process data", &["pdo", "sync", "send"]),
    (
        "Watch and record",
        &["top", "watch", "monitor", "decode", "plot"],
    ),
    ("Without hardware", &["sim", "eds", "image"]),
    ("Other", &[]),
];

/// Replaces clap's single list. A command that no group names is in the last.
pub fn grouped(command: clap::Command) -> clap::Command {
    let place = |name: &str| {
        let within = |(group, (_, names)): (usize, &(_, &[&str]))| {
            Some((group, names.iter().position(|it| *it == name)?))
        };
        (GROUPS.iter().enumerate().find_map(within)).unwrap_or((GROUPS.len() - 1, 0))
    };
    let mut commands: Vec<_> = (command.get_subcommands())
        .map(|it| (place(it.get_name()), it))
        .collect();
    commands.sort_by_key(|it| it.0);
    let (heading, literal) = (
        command.get_styles().get_header(),
        command.get_styles().get_literal(),
    );
    let mut list = String::new();
    for group in commands.chunk_by(|a, b| a.0.0 == b.0.0) {
        list += &format!("{heading}{}:{heading:#}\n", GROUPS[group[0].0.0].0);
        for (_, it) in group {
            let (name, about) = (it.get_name(), it.get_about().unwrap_or_default());
            list += &format!("  {literal}{name:13}{literal:#}{about}\n");
        }
        list.push('\n');
    }
    let template = format!(
        "{{about}}\n\n{{usage-heading}} {{usage}}\n\n{list}{heading}Options:{heading:#}\n{{options}}{{after-help}}"
    );
    command.help_template(template)
}
