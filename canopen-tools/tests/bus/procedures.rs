//! Runs the `console` blocks of the manual's page of procedures.

use super::Bench;

/// Whether `text` is `pattern`, in which `...` stands for anything.
fn fits(pattern: &str, text: &str) -> bool {
    match pattern.split_once("...") {
        None => pattern == text,
        Some((start, rest)) => text.strip_prefix(start).is_some_and(|text| {
            (0..=text.len()).any(|skip| text.get(skip..).is_some_and(|text| fits(rest, text)))
        }),
    }
}

#[test]
fn the_page_of_procedures_is_true() {
    let page = std::fs::read_to_string(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../docs/procedures.md"
    ))
    .unwrap();
    let devices = page
        .split_once("sim --listen 5000 ")
        .unwrap()
        .1
        .split_once(" &")
        .unwrap()
        .0;
    let (bench, mut count) = (Bench::new(devices), 0);
    for block in page.split("```console\n").skip(1) {
        for step in block
            .split_once("```")
            .unwrap()
            .0
            .split("$ canopen ")
            .skip(1)
        {
            let (line, expected) = step.split_once('\n').unwrap();
            let quoted = |(at, part): (usize, &str)| part.replace(' ', [" ", "~"][at % 2]);
            let mut line: String = line.split('\'').enumerate().map(quoted).collect();
            // These wait out a timeout for what is not there.
            if ["scan", "lss", "node-id"]
                .iter()
                .any(|word| line.contains(word))
            {
                line += " --timeout 700";
            }
            let run = bench.run(&line);
            let code = Some(expected.starts_with("error: ").into());
            let printed = format!("{}{}", run.stdout, run.stderr);
            assert!(
                run.code == code && fits(expected, &printed),
                "{line}: {run:?}"
            );
            count += 1;
        }
    }
    assert!(count > 50);
}
