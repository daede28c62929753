//! The name index.

use canopen_eds::{Eds, NameIndex, find_by_name};

fn dictionary() -> canopen_od::RuntimeDictionary {
    let entry =
        |section, name| format!("[{section}]\nParameterName={name}\nDataType=5\nAccessType=rw\n");
    let record = |index, name| format!("[{index}]\nParameterName={name}\nObjectType=9\n");
    let text = [
        entry("2000", "Speed"),
        entry("2001", "Gain +"),
        entry("2002", "Gain -"),
        record("2003", "Limits"),
        entry("2003sub0", "Count"),
        entry("2003sub1", "Speed"),
        entry("2003subA", "Température"),
        record("2004", "Offsets"),
        entry("2004sub0", "Count"),
        entry("2004sub1", "Zero"),
    ];
    Eds::parse(text.concat()).unwrap().to_dictionary(None)
}

#[test]
fn the_index_finds_what_a_search_finds() {
    let dictionary = dictionary();
    let index = NameIndex::new(&dictionary);
    for (name, expected) in [
        (" SPEED", "2000h:00"),
        ("gain -", "2002h:00"),
        ("limits_speed", "2003h:01"),
        ("Limits.0a", "2003h:0A"),
        ("TEMPÉRATURE", "2003h:0A"),
        ("offsets", "2004h:01"),
        ("gain", "\"gain\" names several entries: 2001h:00, 2002h:00"),
        (
            "Count",
            "\"Count\" names several entries: 2003h:00, 2004h:00",
        ),
        ("+", "no object is named \"+\""),
        ("", "no object is named \"\""),
    ] {
        for found in [index.find(name), find_by_name(&dictionary, name)] {
            let text = found.map_or_else(
                |error| error.to_string(),
                |entry| entry.address().to_string(),
            );
            assert_eq!(text, expected);
        }
    }
}

#[test]
fn near_names_are_the_ones_to_type() {
    let index = NameIndex::new(&dictionary());
    assert_eq!(index.near("sped"), ["Speed", "Limits.Speed"]);
    assert_eq!(index.near("temp"), ["Limits.Température"]);
    assert!(index.near("pressure").is_empty() && index.near("?").is_empty());
}
