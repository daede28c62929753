//! Any line is refused in one line or becomes a request, and any value survives being shown and read.
#![no_main]

/// The parser alone, which spares building the crate that keeps it private.
#[allow(dead_code)]
#[path = "../../canopen-network/src/gateway"]
mod gateway {
    pub mod refusal;
    pub mod request;
    pub mod syntax;
    pub mod words;
}

use gateway::{request, syntax::Syntax, words::Words};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for line in bytes.split(|&byte| byte == b'\n') {
        if let Some((_, words)) = request::split(line)
            && let Err(refusal) = words.and_then(request::parse)
        {
            assert!(!refusal.to_string().contains(char::is_control));
        }
        let mut words = Words(line);
        if let Ok(syntax) = Syntax::parse(&mut words) {
            assert!(!syntax.show(bytes).contains(&b'\n'));
            if let Ok(value) = syntax.read(&mut words)
                && !(value.is_empty()
                    || syntax == Syntax::Text && value.iter().any(u8::is_ascii_control))
                && let shown = syntax.show(&value)
                && shown != b"nan"
            {
                assert_eq!(syntax.read(&mut Words(&shown)), Ok(value));
            }
        }
    }
});
