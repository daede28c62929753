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
            Err(Error::Damaged { .. }) => ended = true,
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
    let pieced: Vec<Record> = records(front.chain(back));
    // How much damaged gzip gives before the fault shows depends on the size of the reads.
    let is_damaged = || matches!(Reader::new(bytes).last(), Some(Err(Error::Damaged { .. })));
    assert!(pieced == whole || bytes.starts_with(b"\x1F\x8B") && is_damaged());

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
