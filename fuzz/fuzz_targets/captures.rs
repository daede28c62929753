//! Any bytes, through the capture reader, the log writer and the analyzer.
#![no_main]

use std::io::Read;

use canopen_io::{
    analyzer::Analyzer,
    capture::{Error, Reader, Record, Writer},
};

fn records(input: impl Read) -> Vec<Record> {
    let (mut last_bad_line, mut ended): (u64, bool) = (0, false);
    let mut records: Vec<Record> = Vec::new();
    for item in Reader::new(input) {
        assert!(!ended, "a refusal is the last item");
        match item {
            Ok(record) => records.push(record),
            Err(Error::Line { number, .. }) => {
                assert!(number > last_bad_line);
                last_bad_line = number;
            }
            Err(_) => {
                assert!(records.is_empty(), "a capture is not refused halfway");
                ended = true;
            }
        }
    }
    records
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let whole: Vec<Record> = records(bytes);
    let (front, back) = bytes.split_at(bytes.len() / 3);
    assert_eq!(records(front.chain(back)), whole);

    let (mut writer, mut analyzer) = (Writer::new(Vec::new()), Analyzer::new());
    for record in &whole {
        writer.write(record).unwrap();
        let json: String = analyzer.explain(record).json().to_string();
        assert!(json.bytes().all(|byte| (b' '..=b'~').contains(&byte)));
    }
    let again: Vec<Record> = records(&writer.into_inner()[..]);
    assert!(
        again
            .iter()
            .map(Record::content)
            .eq(whole.iter().map(Record::content))
    );
});
