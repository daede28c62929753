//! Many tasks, cancelled futures and a bus that comes and goes, by seed.

use std::{cell::RefCell, collections::HashSet, rc::Rc, time::Duration};

use canopen_network::{
    NetworkOptions, NodeId, io::virtual_bus::Faults, proto::Address, stack::manager::SdoOptions,
};
use tokio::task::spawn_local;

use crate::rig::*;

const LOG: Address = Address::new(0x2001, 0);

struct Random(u64);

impl Random {
    fn below(&mut self, bound: u64) -> u64 {
        self.0 = self
            .0
            .wrapping_mul(6364136223846793005)
            .wrapping_add(1442695040888963407);
        (self.0 >> 33) % bound
    }
}

#[derive(Debug, Default)]
struct Ledger {
    /// Every value that a write to a node has begun with. Each is unique.
    written: HashSet<(NodeId, Vec<u8>)>,
    right: u32,
    failed: u32,
    cancelled: u32,
}

async fn task(rig: Rig, mut random: Random, number: u8, ledger: Rc<RefCell<Ledger>>) {
    for round in 0..25 {
        let id = NodeId::new([5, 5, 6, 7, 100][random.below(5) as usize]).unwrap();
        let options = SdoOptions::new()
            .with_timeout(ms(20))
            .with_block(random.below(3) == 0);
        let mut value = vec![number, round, id.get()];
        value.extend((0..[0, 10, 60][random.below(3) as usize]).map(|_| random.below(256) as u8));
        let (kind, mut client) = (random.below(3), rig.network.client());
        let request = async {
            if kind == 0 {
                ledger.borrow_mut().written.insert((id, value.clone()));
                return client.write_bytes_with(id, LOG, &value, options).await;
            }
            let address = if kind == 1 {
                LOG
            } else {
                Address::new(0x1008, 0)
            };
            let read = client.read_vec(id, address, options).await?;
            let is_right = match kind {
                1 => read.is_empty() || ledger.borrow().written.contains(&(id, read.clone())),
                _ => read == b"Sample drive",
            };
            assert!(is_right, "node {id}, {address}: {read:02X?}");
            Ok(())
        };
        let patience = if random.below(3) == 0 {
            Duration::from_micros(random.below(3000))
        } else {
            ms(5000)
        };
        tokio::select! {
            biased;
            result = request => match result {
                Ok(()) => ledger.borrow_mut().right += 1,
                Err(_) => ledger.borrow_mut().failed += 1,
            },
            () = rig.sleep(patience) => {
                assert!(patience < ms(5000), "a request did not end");
                ledger.borrow_mut().cancelled += 1;
            }
        }
        rig.sleep(Duration::from_micros(random.below(4000))).await;
    }
}

#[test]
fn every_request_ends_with_the_right_bytes_or_an_error() {
    let seeds = std::env::var("CANOPEN_FAULT_SEEDS").map_or(12, |seeds| seeds.parse().unwrap());
    let ledger = Rc::new(RefCell::new(Ledger::default()));
    for seed in 0..seeds {
        println!("seed {seed}");
        ledger.borrow_mut().written.clear();
        let options = NetworkOptions::new()
            .with_timeout(ms(20))
            .with_sync(ms(5))
            .with_node(cyclic(DRIVE));
        let ledger = ledger.clone();
        run(options, &[5, 6, 7], async move |rig, _| {
            let mut random = Random(seed);
            rig.bus.set_faults(
                Faults::new(seed)
                    .lose(0.005)
                    .full_queue(0.05)
                    .delay(0.02, ms(2)),
            );
            let spawn = |number| {
                spawn_local(task(
                    rig.clone(),
                    Random(random.below(1 << 30)),
                    number,
                    ledger.clone(),
                ))
            };
            let tasks: Vec<_> = (0..8).map(spawn).collect();
            while !tasks.iter().all(|task| task.is_finished()) {
                rig.sleep(ms(10 + random.below(100))).await;
                rig.is_cut.set(true);
                rig.sleep(ms(1 + random.below(8))).await;
                rig.is_cut.set(false);
            }
            for task in tasks {
                task.await.unwrap();
            }
            rig.bus.clear_faults();
            rig.sleep(ms(10)).await;
            rig.network.node_at(DRIVE).ready().await.unwrap();
            for id in NodeId::all().skip(4).take(3) {
                let node = rig.network.node(id, &*EDS);
                let log: Vec<u8> = node.read("Log").await.unwrap();
                assert!(log.is_empty() || ledger.borrow().written.contains(&(id, log)));
            }
        });
    }
    let Ledger {
        right,
        failed,
        cancelled,
        ..
    } = *ledger.borrow();
    println!("{right} right, {failed} failed, {cancelled} cancelled");
    assert!(
        right > 50 * seeds as u32 && failed > 10 * seeds as u32 && cancelled > 10 * seeds as u32
    );
}
