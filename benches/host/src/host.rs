//! `host WORKLOAD ROUNDS` repeats a workload for callgrind, and `host wire` prints virtual times.

mod calls;
mod wire;

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let rounds = || arguments[1].parse().expect("a number of rounds");
    match arguments.first().map(String::as_str) {
        Some("client-read") => calls::read(rounds()),
        Some("client-pdo") => calls::pdo(rounds()),
        Some("name-555") => calls::name(111, rounds()),
        Some("name-5550") => calls::name(1110, rounds()),
        Some("wire") => {
            println!("boot-127\tper mille\t{}", wire::boot());
            println!("download-1mib\tper mille\t{}", wire::download());
        }
        _ => panic!("usage: host WORKLOAD ROUNDS, or host wire"),
    }
}
