//! Transfers over a bus that loses, duplicates and delays frames.

use canopen_stack::manager::SdoOptions;

use crate::{bus::*, nodes::*, sdo::read};

fn faults(mut state: u64) -> Faults {
    Box::new(move || {
        state = state
            .wrapping_mul(6364136223846793005)
            .wrapping_add(1442695040888963407);
        match (state >> 33) % 150 {
            0 => vec![],
            1 => vec![ms(0), ms(0)],
            2 => vec![ms(state >> 58)],
            _ => vec![ms(0)],
        }
    })
}

#[test]
fn a_transfer_gives_the_right_bytes_or_an_error_and_the_next_works() {
    let (mut good, mut failed) = (0, 0);
    for seed in 0..600 {
        let mut client = with_nodes(vec![thermostat(5)]);
        let options = SdoOptions::new()
            .with_timeout(ms(50))
            .with_block_size([0, 5, 127][seed % 3]);
        let (old, new) = (pattern(seed % 400, 1), pattern(seed % 400, 2));
        client.write_bytes(NODE, OBJECT, &old).unwrap();

        client.transport_mut().faults = Some(faults(seed as u64));
        let got = read(&mut client, options);
        assert!(
            got.as_ref().map_or(true, |bytes| *bytes == old),
            "seed {seed}"
        );
        client.sleep(ms(70)).unwrap();
        let written = client.write_bytes_with(NODE, OBJECT, &new, options);
        *if got.is_ok() && written.is_ok() {
            &mut good
        } else {
            &mut failed
        } += 1;

        client.transport_mut().faults = None;
        client.sleep(ms(70)).unwrap();
        let held = read(&mut client, options).unwrap();
        assert!(
            held == new || (written.is_err() && held == old),
            "seed {seed}"
        );
    }
    assert!(good > 200 && failed > 50, "{good} good, {failed} failed");
}
