//! Prints the count of a file's entries and the shortest of five loads in seconds: `load_time FILE`.

use std::{
    error::Error,
    time::{Duration, Instant},
};

use canopen_eds::Eds;

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args_os().nth(1).ok_or("usage: load_time FILE")?;
    let (mut entries, mut shortest): (usize, Duration) = (0, Duration::MAX);
    for _ in 0..5 {
        let start = Instant::now();
        let eds = Eds::load(&path)?;
        shortest = shortest.min(start.elapsed());
        entries = eds.parameters().len();
    }
    println!("{entries} {}", shortest.as_secs_f64());
    Ok(())
}
