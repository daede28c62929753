//! `canopen eds`, as a user runs it.

mod support;

use serde_json::{Value, json};
use support::{Run, SAMPLE, THERMOSTAT, canopen, file};

fn eds(command: &str, text: &str, options: &[&str]) -> Run {
    let file = file(text);
    canopen(
        &[&["eds", command, file.path().to_str().unwrap()], options].concat(),
        "",
    )
}

#[test]
fn check_succeeds_with_warnings_and_fails_on_another_kind_of_file() {
    let run = eds("check", &format!("stray\n{THERMOSTAT}"), &[]);
    assert_eq!(run.code, 0);
    assert!(run.stdout.contains("usable; entries: 6"), "{}", run.stdout);
    assert!(run.stderr.contains(": line 1: "), "{}", run.stderr);

    let run = canopen(&["eds", "check", SAMPLE], "");
    assert_eq!(run.code, 1);
    assert!(run.stderr.contains("network.log: not an EDS or DCF"));
}

#[test]
fn dump_gives_numbers_as_numbers() {
    let dump = |options: &[&str]| -> Value {
        serde_json::from_str(&eds("dump", THERMOSTAT, options).stdout).unwrap()
    };
    let entries = dump(&["--json", "--node", "5"]);
    assert_eq!(
        entries[4],
        json!({"index": 0x2000, "sub": 0, "name": "Room\u{202E} \u{9B}2J", "type": "INTEGER16", "access": "ro",
               "default": null, "value": null, "min": -400, "max": null})
    );
    assert_eq!(
        (&entries[1]["default"], &entries[5]["default"]),
        (&json!(0x185), &json!(0.1))
    );
    let unresolved = &dump(&["--json"])[1];
    assert_eq!(
        (&unresolved["default"], &unresolved["add_node_id"]),
        (&json!(0x180), &json!(["default"]))
    );
}

#[test]
fn dump_lists_an_entry_a_line() {
    let text = eds("dump", THERMOSTAT, &[]).stdout;
    assert_eq!(text.lines().count(), 6);
    assert!(
        text.contains("1800h:01  UNSIGNED32      rw     TPDO 1: COB-ID; default $NODEID+0x180\n"),
        "{text}"
    );
    assert!(text.contains("Room\\u202e \\u009b2J; min -400\n"), "{text}");
    assert!(
        eds("dump", THERMOSTAT, &["--node", "5"])
            .stdout
            .contains("COB-ID; default 0x185\n")
    );
}

#[test]
fn to_rust_prints_a_struct_of_the_given_name() {
    let run = eds("to-rust", THERMOSTAT, &["--name", "Thermostat"]);
    assert!(
        run.stdout.contains("pub struct Thermostat {\n"),
        "{}",
        run.stdout
    );
    assert!(!run.stdout.contains(['\u{202E}', '\u{9B}']));
    assert!(
        eds("to-rust", THERMOSTAT, &["--name", "no name"])
            .stderr
            .contains("no name for a struct")
    );
}

#[test]
fn an_exported_profile_is_clean_and_decodes_as_the_profile_does() {
    for profile in ["pm3133", "pm3112", "pm3114", "fenacom"] {
        let text = canopen(&["eds", "export", profile], "").stdout;
        assert_eq!(eds("check", &text, &[]).stderr, "");
        assert_eq!(text.contains("LSS_Supported=1\r\n"), profile == "fenacom");

        let exported = file(&text);
        let [by_profile, by_file] = [profile, exported.path().to_str().unwrap()].map(|device| {
            let device = format!("7={device}");
            let run = canopen(
                &["decode", "-", "--json", "--device", &device],
                "187#B1CD8CBC6A1AF0BF\n",
            );
            serde_json::from_str::<Value>(&run.stdout).unwrap()["values"][0].clone()
        });
        assert!(by_profile["value"].is_number(), "{profile}");
        for key in ["index", "sub", "value", "unit"] {
            assert_eq!(by_profile[key], by_file[key]);
        }
    }
}

#[test]
fn dump_reads_names_and_strings_in_the_files_encoding() {
    let gbk = file("");
    let lines = b"[2000]\nParameterName=\xB5\xE7\nDataType=9\nAccessType=ro\nDefaultValue=\xBB\xFA";
    std::fs::write(&gbk, lines).unwrap();
    let dump = |options: &[&str]| {
        canopen(
            &[&["eds", "dump", gbk.path().to_str().unwrap()], options].concat(),
            "",
        )
    };
    assert!(dump(&[]).stdout.ends_with("µç; default \"»ú\"\n"));
    assert!(
        dump(&["--encoding", "gbk"])
            .stdout
            .ends_with("电; default \"机\"\n")
    );
    assert!(
        dump(&["--encoding", "gbk", "--json"])
            .stdout
            .contains("\"default\":\"机\"")
    );
    assert_eq!(dump(&["--encoding", "klingon"]).code, 2);
}

#[test]
fn export_and_convert_spell_for_the_tool_that_is_named() {
    let export =
        |options: &[&str]| canopen(&[&["eds", "export", "pm3133"], options].concat(), "").stdout;
    let (lely, python) = (export(&[]), export(&["--for", "python-canopen"]));
    assert!(!lely.contains("\nUnit=") && python.contains("\nUnit=kW\r"));
    let out = file("");
    eds(
        "convert",
        &python,
        &["--for", "lely", "--out", out.path().to_str().unwrap()],
    );
    assert_eq!(std::fs::read_to_string(out).unwrap(), lely);
}

#[test]
fn an_xdd_converts_from_stdin_and_is_never_replaced() {
    let xdd = "<ISO15745ProfileContainer><CANopenObjectList>
        <CANopenObject index='2000' name='Gain' dataType='0005' accessType='rw' defaultValue='7'/>
        </CANopenObjectList></ISO15745ProfileContainer>";
    let (out, original) = (file(""), file(xdd));
    let [out, original] = [&out, &original].map(|file| file.path().to_str().unwrap());
    assert_eq!(canopen(&["eds", "convert", "-", "--out", out], xdd).code, 0);
    let converted = std::fs::read_to_string(out).unwrap();
    assert!(
        converted.contains("[2000]\r\nParameterName=Gain\r\nDataType=0x0005\r\n"),
        "{converted}"
    );

    let run = canopen(&["eds", "convert", original, "--out", original], "");
    assert!(
        run.code == 1 && run.stderr.contains("it is XML"),
        "{}",
        run.stderr
    );
    assert_eq!(std::fs::read_to_string(original).unwrap(), xdd);
}
