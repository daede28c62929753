//! Tracing through `log`, `defmt` or both. With neither, no code is left.
//!
//! A format string must suit both: `{}` for `Display`, and `{:?}` for `Debug`.

/// Logs at `$level`, which is `trace`, `debug` or `warn`.
macro_rules! trace {
    ($level:ident, $format:literal $(, $argument:expr)* $(,)?) => {{
        #[cfg(feature = "log")]
        log::$level!($format $(, $argument)*);
        #[cfg(feature = "defmt")]
        defmt::$level!($format $(, $argument)*);
        // Keeps the arguments in use without evaluating them.
        let _ = || { $(let _ = &$argument;)* };
    }};
}
