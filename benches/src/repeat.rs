//! Runs one workload for callgrind: `repeat WORKLOAD IMPLEMENTATION ROUNDS`. Without arguments, it
//! lists them with the operations in a round.

mod workloads;

use std::{env, error::Error};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let [workload, implementation, rounds] = arguments.as_slice() else {
        for case in workloads::all() {
            println!(
                "{} {} {}",
                case.workload, case.implementation, case.operations
            );
        }
        return Ok(());
    };
    let case = workloads::all()
        .into_iter()
        .find(|case| case.workload == workload && case.implementation == implementation);
    (case.ok_or("no such workload")?.prepare)()(rounds.parse()?);
    Ok(())
}
