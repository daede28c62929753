//! Lists the entries of an EDS or DCF, and its warnings on stderr: `dump FILE`.

use std::process::ExitCode;

use canopen_eds::{Datum, Eds};

fn main() -> ExitCode {
    let Some(path) = std::env::args_os().nth(1) else {
        eprintln!("usage: dump FILE");
        return ExitCode::from(2);
    };
    let eds: Eds = match Eds::load(path) {
        Ok(eds) => eds,
        Err(error) => {
            eprintln!("error: {error}");
            return ExitCode::FAILURE;
        }
    };
    for warning in eds.warnings() {
        eprintln!("warning: {warning}");
    }
    println!("{:?}\n{:?}", eds.device_info(), eds.commissioning());
    for entry in eds.parameters() {
        let [default, value, min, max] = [entry.default(), entry.value(), entry.min(), entry.max()]
            .map(|datum| datum.map(Datum::to_string).unwrap_or_default());
        let (address, data_type, access) = (entry.address(), entry.data_type(), entry.access());
        println!(
            "{address}\t{:?}\t{data_type}\t{access}\t{default}\t{value}\t{min}\t{max}",
            entry.name()
        );
    }
    ExitCode::SUCCESS
}
