//! Frames a second for every workload: `cargo bench -p canopen-benches`.

mod workloads;

use std::time::Instant;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};

fn all(criterion: &mut Criterion) {
    for case in workloads::all() {
        let mut run: workloads::Run = (case.prepare)();
        let mut group = criterion.benchmark_group(case.workload);
        group.throughput(Throughput::Elements(case.operations));
        group.bench_function(case.implementation, |bencher| {
            bencher.iter_custom(|rounds| {
                let start = Instant::now();
                run(rounds);
                start.elapsed()
            });
        });
    }
}

criterion_group!(benches, all);
criterion_main!(benches);
